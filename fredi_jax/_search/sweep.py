"""`sweep`: the outcome of every threshold pair."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int, Real
from scipy.special import expit, logit

from fredi_jax._base.errors import InputError
from fredi_jax._search import batches, engines
from fredi_jax._search.axis import DEFAULT_STEP
from fredi_jax._search.batches import Arrays, Batch
from fredi_jax._search.rates import Rates
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Traces

MAX_ENTRIES = 2**28
_SHARD_ENTRIES = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Rates):
    """One entry for each pair, ordered by α_l and then α_u.

    `tp`, `fp` and `cost` (MACs summed over the events) are [pair] or [ue, pair], as are the
    properties `tpr`, `fpr`, `f1`, `load` and `saving`.
    """

    alpha_low: Float[np.ndarray, " pair"]
    alpha_high: Float[np.ndarray, " pair"]
    margin_low: Float[np.ndarray, " pair"]
    margin_high: Float[np.ndarray, " pair"]
    tp: Int[np.ndarray, "*ue pair"]
    fp: Int[np.ndarray, "*ue pair"]
    cost: Real[np.ndarray, "*ue pair"]
    events: Int[np.ndarray, "*ue"]
    positives: Int[np.ndarray, "*ue"]
    _full_cost: Real[np.ndarray, "*ue"]

    @property
    def saving(self) -> np.ndarray:
        """Share of the full network's MACs that early exits avoid."""
        return 1 - self.cost / self._full_cost[..., None]

    def __repr__(self) -> str:
        return f"Sweep(shape={list(self.tp.shape)})"


def sweep(
    traces: Traces | Sequence[Traces],
    step: float | None = DEFAULT_STEP,
    *,
    policy: str = "dual",
    engine: str = "auto",
    distributed: bool = False,
) -> Sweep:
    """True positives, false positives and cost of every pair α_l ≤ α_u on a grid.

    The arguments are those of `frontier`, which is faster if only the best pairs matter.
    `step=None` takes the observed scores of one UE as thresholds.

    >>> table = sweep(Traces.from_scores([[0.6, 0.9], [0.6, 0.1]], [1, 0]), step=0.5)
    >>> table.alpha_high.tolist(), table.fp.tolist()
    ([0.0, 0.5, 1.0, 0.5, 1.0, 1.0], [1, 1, 0, 1, 0, 0])
    """
    space = Space.checked(step, policy, engine)
    groups, rows = batches.group(traces)
    if step is None and len(rows) > 1:
        raise InputError("Each UE has its own observed scores. Sweep one at a time, or on a grid.")
    pairs = space.pairs(groups[0])
    if len(rows) * len(pairs.low) > MAX_ENTRIES:
        raise InputError(
            f"{len(rows):,} UEs × {len(pairs.low):,} pairs are too many entries to hold (at most "
            f"{MAX_ENTRIES:,}). Use frontier, a coarser step, or fewer UEs at a time."
        )

    def work(batch: Batch) -> Arrays:
        load, fp, cost = engines.tally(batch, pairs, engine)
        cost += (batch.events * batch.costs[:, 0])[:, None]
        full = batch.events * batch.costs[:, -1]
        whole = (batch.unit % 1 == 0).all() and (full * batch.unit).max() < 2**62
        unit = batch.unit.astype(np.int64) if whole else batch.unit
        return {
            "tp": (load - fp).astype(np.int32),
            "fp": fp.astype(np.int32),
            "cost": cost * unit[:, None],
            "events": batch.events,
            "positives": batch.labels.sum(1),
            "_full_cost": full * unit,
        }

    most = _SHARD_ENTRIES // len(pairs.low)
    parts = [batches.spread(work, b, min(most, space.shard_ues(b)), distributed) for b in groups]
    low, high = pairs.axis.values[pairs.low], pairs.axis.values[pairs.high]
    alphas = (expit(low), expit(high)) if pairs.axis.as_margins else (low, high)
    margins = (low, high) if pairs.axis.as_margins else (logit(low), logit(high))
    return Sweep(*alphas, *margins, **batches.in_order(parts, rows, traces))
