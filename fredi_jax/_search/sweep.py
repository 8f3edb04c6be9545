"""`sweep`: the outcome of every threshold pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy.special import expit, logit

from fredi_jax._base.errors import InputError
from fredi_jax._search.engines import run as engines
from fredi_jax._search.engines import shards
from fredi_jax._search.question import batches
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.conditions import Conditions, PerUe
from fredi_jax._search.question.grid import DEFAULT_STEP, Pairs
from fredi_jax._search.question.rates import Rates
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Traces

MAX_ENTRIES = 2**28
_SHARD_ENTRIES = 2**22


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Rates):
    """One entry for each pair, ordered by α_l and then α_u.

    `tp`, `fp` and `cost` (MACs summed over the events) are [pair] or [ue, pair], as are the
    properties `tpr`, `fpr`, `f1`, `load` and `saving`. The last three assume the `prevalence`.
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
    _weights: Int[np.ndarray, "*ue class"]
    _weighted_cost: Real[np.ndarray, "*ue pair"] | None  # None at the traces' own prevalence
    _full_macs: Float[np.ndarray, "*ue"]

    @property
    def saving(self) -> np.ndarray:
        """Share of the traces' `full_macs` that is not computed. It is negative if more is."""
        cost = self.cost if self._weighted_cost is None else self._weighted_cost
        return 1 - cost / (self._total * self._full_macs[..., None])

    def __repr__(self) -> str:
        return f"Sweep(shape={list(self.tp.shape)})"


def sweep(
    traces: Traces | Sequence[Traces],
    step: float | None = DEFAULT_STEP,
    *,
    policy: str = "dual",
    engine: str = "auto",
    prevalence: PerUe = None,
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
    conditions = Conditions.checked(batches.lengths(traces), prevalence=prevalence)
    groups, rows = batches.group(traces, conditions)
    if step is None and len(rows) > 1:
        raise InputError("Each UE has its own observed scores. Sweep one at a time, or on a grid.")
    pairs = space.pairs(groups[0])
    if len(rows) * len(pairs.low) > MAX_ENTRIES:
        raise InputError(
            f"{len(rows):,} UEs × {len(pairs.low):,} pairs are too many entries to hold (at most "
            f"{MAX_ENTRIES:,}). Use frontier, a coarser step, or fewer UEs at a time."
        )

    reweighted = not np.isnan(conditions.prevalence).all()

    def work(batch: Batch) -> _Table:
        return _table(batch, pairs, space, reweighted)

    def shard_ues(batch: Batch) -> int:
        return min(_SHARD_ENTRIES // len(pairs.low), space.shard_ues(batch))

    table = shards.concatenate(
        [shards.spread(work, _Table, b, shard_ues(b), distributed) for b in groups]
    )
    if batches.is_one_ue(traces):
        table = _Table(*(array[0] for array in table))
    elif not isinstance(traces, Traces):
        table = _Table(*(array[rows] for array in table))
    low, high = pairs.axis.values[pairs.low], pairs.axis.values[pairs.high]
    alphas = (expit(low), expit(high)) if pairs.axis.as_margins else (low, high)
    margins = (low, high) if pairs.axis.as_margins else (logit(low), logit(high))
    *counts, weighted_cost, full_macs = table
    fields: list[Any] = [*counts, weighted_cost if reweighted else None, full_macs]
    return Sweep(*alphas, *margins, *fields)


class _Table(NamedTuple):
    """The fields of `Sweep` that have a UE axis."""

    tp: np.ndarray
    fp: np.ndarray
    cost: np.ndarray
    events: np.ndarray
    positives: np.ndarray
    weights: np.ndarray
    weighted_cost: np.ndarray
    full_macs: np.ndarray


def _table(batch: Batch, pairs: Pairs, space: Space, reweighted: bool) -> _Table:
    own_share = batch.conditions._replace(prevalence=np.full(len(batch), np.nan))
    as_traced = replace(batch, conditions=own_share)
    tp, fp, cost = engines.tally(as_traced, pairs, space.engine)
    weighted = np.zeros((len(batch), 0))
    if reweighted:
        weighted = _in_macs(batch, engines.tally(batch, pairs, space.engine).cost).astype(float)
    counts = tp.astype(np.int32), fp.astype(np.int32), _in_macs(as_traced, cost)
    return _Table(
        *counts, batch.events, batch.positives, batch.units.weights, weighted, batch.full_macs
    )


def _in_macs(batch: Batch, cost: np.ndarray) -> np.ndarray:
    """A tally's cost with that of the first exit, in MACs: as integers if they are and fit."""
    total, unit, first = batch.units.total, batch.units.unit, batch.macs[:, 0]
    if (unit % 1 == 0).all() and (first % 1 == 0).all() and (total * batch.macs.T).max() < 2**62:
        unit, first = unit.astype(np.int64), first.astype(np.int64)
    return cost * unit[:, None] + (total * first)[:, None]
