"""`sweep`: the outcome of every threshold pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real
from scipy.special import expit, logit

from fredi_jax._base.display import html_table
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._search.engines import run as engines
from fredi_jax._search.engines import shards
from fredi_jax._search.question import batches
from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.conditions import Conditions, PerUe
from fredi_jax._search.question.grid import DEFAULT_STEP, Grid, GridLike
from fredi_jax._search.question.rates import Rates
from fredi_jax._search.results.columns import write_columns
from fredi_jax._search.results.point import THRESHOLDS
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Traces

MAX_ENTRIES = 2**28
_SHARD_ENTRIES = 2**22
_COLUMNS = (*THRESHOLDS, "tp", "fp", "tpr", "fpr", "f1", "load", "saving")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Rates):
    """The outcome of every threshold pair, ordered by α_l and then α_u.

    Arrays are [pair] for one UE and [ue, pair] for several, as are the properties `tpr`, `fpr`,
    `f1`, `load` and `saving`. The last three assume the `prevalence`. Thresholds that all UEs
    share are [pair]. A UE with fewer pairs than others repeats its last.

    Attributes:
        alpha_low: each pair's lower threshold, as a probability.
        alpha_high: its upper threshold.
        margin_low: the lower threshold as a margin.
        margin_high: the upper threshold as a margin.
        tp: critical events that the pair offloads.
        fp: normal events that it offloads.
        cost: MACs, summed over the events.
        events: each UE's number of events.
        positives: how many of them are critical.

    Examples:
        >>> traces = Traces.from_scores([[0.6, 0.9], [0.6, 0.1]], [1, 0])
        >>> sweep(traces, grid=[0.2, 0.8]).fpr.tolist()
        [1.0, 0.0, 0.0]
    """

    alpha_low: Float[np.ndarray, "*ue pair"]
    alpha_high: Float[np.ndarray, "*ue pair"]
    margin_low: Float[np.ndarray, "*ue pair"]
    margin_high: Float[np.ndarray, "*ue pair"]
    tp: Int[np.ndarray, "*ue pair"]
    fp: Int[np.ndarray, "*ue pair"]
    cost: Real[np.ndarray, "*ue pair"]
    events: Int[np.ndarray, "*ue"]
    positives: Int[np.ndarray, "*ue"]
    _weights: Int[np.ndarray, "*ue class"]
    _weighted_cost: Real[np.ndarray, "*ue pair"] | None  # None at the traces' own prevalence
    _full_macs: Float[np.ndarray, "*ue"]
    _pairs: Int[np.ndarray, "*ue"] | None = None  # each UE's number, if they may differ

    @property
    def saving(self) -> np.ndarray:
        """Share of the traces' `full_macs` that is not computed. It is negative if more is."""
        cost = self.cost if self._weighted_cost is None else self._weighted_cost
        return 1 - cost / (self._total * self._full_macs[..., None])

    def table(self, out: PathLike | None = None) -> dict[str, np.ndarray]:
        """A row for each UE and pair, as columns that pandas and polars take as they are.

        Args:
            out: a CSV file to write the table to as well.

        Returns:
            `ue`, the four thresholds, `tp`, `fp`, `tpr`, `fpr`, `f1`, `load` and `saving`.

        Examples:
            >>> traces = Traces.from_scores([[0.6, 0.9], [0.6, 0.1]], [1, 0])
            >>> sweep(traces, grid=[0.2, 0.8]).table()["alpha_high"].tolist()
            [0.2, 0.8, 0.8]
        """
        ues, pairs = shape = np.atleast_2d(self.tp).shape
        own = np.arange(pairs) < np.reshape(pairs if self._pairs is None else self._pairs, (-1, 1))
        columns = {"ue": np.arange(ues)[:, None]} | {key: getattr(self, key) for key in _COLUMNS}
        rows = np.broadcast_to(own, shape)
        table = {key: np.broadcast_to(column, shape)[rows] for key, column in columns.items()}
        if out is not None:
            write_columns(out, table)
        return table

    def __repr__(self) -> str:
        return f"Sweep(shape={list(self.tp.shape)})"

    def _repr_html_(self) -> str:
        first = {key: np.atleast_2d(getattr(self, key))[0] for key in _COLUMNS}
        return html_table(first, "Every pair" + " of the first UE" * (self.tp.ndim > 1))


def sweep(
    traces: Traces | Sequence[Traces],
    step: float | None = DEFAULT_STEP,
    *,
    grid: GridLike = None,
    policy: str = "dual",
    engine: str = "auto",
    prevalence: PerUe = None,
    distributed: bool = False,
) -> Sweep:
    """True positives, false positives and cost of every pair α_l ≤ α_u on a grid.

    `frontier` is faster if only the best pairs matter.

    Args:
        traces: one UE, a batch, or a list of UEs whose sizes and models may differ.
        step: spacing of the threshold grid; None takes each UE's observed scores.
        grid: in place of a step, "quantiles", or ascending probabilities as [threshold] or
            [UE, threshold], or a file that holds them.
        policy: "dual", or "single" for the pairs (1 − τ, τ).
        engine: "auto", "vmap" or "accelerator", as in `frontier`.
        prevalence: the share of critical events to assume, for all UEs or for each.
        distributed: share the UEs among JAX's processes, which must all make this same call.

    Returns:
        The outcome of each pair for each UE.

    Examples:
        >>> table = sweep(Traces.from_scores([[0.6, 0.9], [0.6, 0.1]], [1, 0]), step=0.5)
        >>> table.alpha_high.tolist(), table.fp.tolist()
        ([0.0, 0.5, 1.0, 0.5, 1.0, 1.0], [1, 1, 0, 1, 0, 0])
    """
    space, events = Space.checked(Grid.checked(step, grid), policy, engine), batches.lengths(traces)
    grid_rows = space.grid.rows(len(events))
    conditions = Conditions.checked(events, prevalence=prevalence, grid_rows=grid_rows)
    groups, rows = batches.group(traces, conditions)
    reweighted = not np.isnan(conditions.prevalence).all()

    def pairs_of(batch: Batch) -> Pairs:
        pairs = space.pairs(batch)
        if len(rows) * len(pairs.low) > MAX_ENTRIES:
            raise InputError(
                f"{len(rows):,} UEs × {len(pairs.low):,} pairs are too many entries to hold (at "
                f"most {MAX_ENTRIES:,}). Use frontier, a coarser grid, or fewer UEs at a time."
            )
        return pairs

    shared = pairs_of(groups[0]) if space.grid.shared else None

    def work(batch: Batch) -> _Table:
        return _table(batch, shared or pairs_of(batch), space, reweighted)

    def shard_ues(batch: Batch) -> int:
        return min(_SHARD_ENTRIES // len(shared.low), space.shard_ues(batch)) if shared else 1

    table = shards.concatenate(
        [shards.spread(work, _Table, b, shard_ues(b), distributed) for b in groups]
    )
    if batches.is_one_ue(traces):
        table = _Table(*(array[0] for array in table))
    elif not isinstance(traces, Traces):
        table = _Table(*(array[rows] for array in table))
    *counts, weighted_cost, full_macs, pairs = table[len(THRESHOLDS) :]
    fields: list[Any] = [*counts, weighted_cost if reweighted else None, full_macs, pairs]
    return Sweep(*(_thresholds(shared) if shared else table[: len(THRESHOLDS)]), *fields)


def _thresholds(pairs: Pairs) -> tuple[np.ndarray, ...]:
    """The lower and upper thresholds as probabilities, and then as margins."""
    values, as_margins = pairs.axis.values, pairs.axis.as_margins
    forms = (expit(values), values) if as_margins else (values, logit(values))
    return tuple(form[side] for form in forms for side in (pairs.low, pairs.high))


class _Table(NamedTuple):
    """The fields of `Sweep` with a UE axis. Shared thresholds have no columns here."""

    alpha_low: np.ndarray
    alpha_high: np.ndarray
    margin_low: np.ndarray
    margin_high: np.ndarray
    tp: np.ndarray
    fp: np.ndarray
    cost: np.ndarray
    events: np.ndarray
    positives: np.ndarray
    weights: np.ndarray
    weighted_cost: np.ndarray
    full_macs: np.ndarray
    pairs: np.ndarray


def _table(batch: Batch, pairs: Pairs, space: Space, reweighted: bool) -> _Table:
    own_share = batch.conditions._replace(prevalence=np.full(len(batch), np.nan))
    as_traced = replace(batch, conditions=own_share)
    tp, fp, cost = engines.tally(as_traced, pairs, space.engine)
    weighted = nothing = np.zeros((len(batch), 0))
    if reweighted:
        weighted = _in_macs(batch, engines.tally(batch, pairs, space.engine).cost).astype(float)
    fields = [
        *([nothing] * 4 if space.grid.shared else (side[None] for side in _thresholds(pairs))),
        *(tp.astype(np.int32), fp.astype(np.int32), _in_macs(as_traced, cost)),
        *(batch.events, batch.positives, batch.units.weights, weighted, batch.full_macs),
    ]
    return _Table._make([*fields, np.full(len(batch), len(pairs.low))])


def _in_macs(batch: Batch, cost: np.ndarray) -> np.ndarray:
    """A tally's cost with that of the first exit, in MACs: as integers if they are and fit."""
    total, unit, first = batch.units.total, batch.units.unit, batch.macs[:, 0]
    if (unit % 1 == 0).all() and (first % 1 == 0).all() and (total * batch.macs.T).max() < 2**62:
        unit, first = unit.astype(np.int64), first.astype(np.int64)
    return cost * unit[:, None] + (total * first)[:, None]
