"""The thresholds that a grid stands for on some traces, and pairs of them."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.decimals import complement
from fredi_jax._search.question.rule import comparable

if TYPE_CHECKING:
    from fredi_jax._search.question.batches import Batch

QUANTILES = 401  # as many thresholds as the paper's grid has, so that a search costs the same


@dataclass(frozen=True)
class ThresholdAxis:
    """Ascending thresholds for all UEs or for each, as probabilities or as margins.

    A row that is shorter than others repeats its last threshold. `step` is set if they are evenly
    spaced.
    """

    values: Float[np.ndarray, "*ue threshold"]
    as_margins: bool = False
    step: float | None = None

    @property
    def index_bound(self) -> int:
        """A power of two above every index, so that axes of similar length share a compilation."""
        return 1 << self.values.shape[-1].bit_length()

    @property
    def lengths(self) -> Int[np.ndarray, "*ue"]:
        """The number of thresholds, without the repeats of the last."""
        return (self.values < self.values[..., -1:]).sum(-1) + 1

    def at(self, indices: Int[np.ndarray, "ue n"]) -> Float[np.ndarray, "ue n"]:
        """The thresholds at each UE's `indices`."""
        if self.values.ndim == 1:
            return self.values[indices]
        return np.take_along_axis(self.values, indices, axis=1)

    def edges(self, form: str, dtype: np.dtype) -> Float[np.ndarray, "*ue threshold"]:
        """The thresholds as they compare with traces of this `form` and `dtype`."""
        return comparable(self.values, self.as_margins, form, dtype)

    def distinct(self, batch: "Batch") -> "ThresholdAxis":
        """Without the thresholds that the precision of the `batch` cannot tell from a lower one."""
        if self.step is not None:
            return self
        edges = self.edges(batch.form, batch.values.dtype)
        return ThresholdAxis(_without_repeats(self.values, edges), self.as_margins)


@dataclass(frozen=True)
class Pairs:
    """Threshold pairs as indices into an axis that all UEs share."""

    axis: ThresholdAxis
    low: Int[np.ndarray, " pair"]
    high: Int[np.ndarray, " pair"]

    @classmethod
    def every(cls, axis: ThresholdAxis) -> "Pairs":
        """All pairs with low ≤ high, ordered by low and then by high."""
        return cls(axis, *np.triu_indices(len(axis.values)))

    @classmethod
    def listed(cls, low: np.ndarray, high: np.ndarray, as_margins: bool) -> "Pairs":
        """The pairs with these thresholds."""
        values = np.union1d(np.concatenate([low, high]), _ends(as_margins))
        axis = ThresholdAxis(values, as_margins)
        return cls(axis, values.searchsorted(low), values.searchsorted(high))

    def merged(self, batch: "Batch") -> "Pairs":
        """With the lowest in place of thresholds that the `batch`'s precision cannot tell apart."""
        edges = self.axis.edges(batch.form, batch.values.dtype)
        if (edges[:-1] < edges[1:]).all():
            return self
        first = edges.searchsorted(edges)
        return Pairs(self.axis, first[self.low], first[self.high])


def _ends(as_margins: bool) -> list[float]:
    return [-math.inf, math.inf] if as_margins else [0.0, 1.0]


def _without_repeats(values: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """The first of the `values` with each of the ascending `keys`; rows repeat their last one."""
    is_new = np.ones(keys.shape, bool)
    is_new[..., 1:] = keys[..., 1:] > keys[..., :-1]
    if values.ndim == 1:
        return values[is_new]
    if is_new.all():
        return values
    lengths = is_new.sum(1, keepdims=True)
    place = np.minimum(np.arange(values.shape[1]), lengths - 1)
    return values[is_new][lengths.cumsum(0) - lengths + place]


@functools.lru_cache(maxsize=8)
def evenly_spaced(step: float) -> ThresholdAxis:
    """0, step, 2·step … and 1, each the float nearest to its decimal."""
    parts = round(1 / step)
    spacing = Fraction(1, parts) if math.isclose(parts * step, 1) else Fraction(str(step))
    values = np.array([float(i * spacing) for i in range(math.ceil(1 / spacing))] + [1.0])
    values.setflags(write=False)
    return ThresholdAxis(values, step=float(spacing))


def observed(values: Float[np.ndarray, "event exit"], form: str) -> ThresholdAxis:
    """Algorithm 1's thresholds: every observed score, with 0 and 1."""
    as_margins = form == "margins"
    return ThresholdAxis(np.union1d(values, _ends(as_margins)), as_margins)


def quantiles(values: Float[np.ndarray, "ue event exit"], form: str) -> ThresholdAxis:
    """For each UE 0, 1, and quantiles of the scores at which some event's exit changes."""
    as_margins = form == "margins"
    bottom, top = _ends(as_margins)
    records = values.swapaxes(1, 2).copy()
    lowest, highest = records[:, 0].copy(), records[:, 0].copy()
    for scores in records.swapaxes(0, 1)[1:]:
        np.minimum(lowest, scores, out=lowest)
        np.maximum(highest, scores, out=highest)
        scores[:] = np.where(scores == lowest, lowest, highest)  # any other repeats a record
    records = records.reshape(len(values), -1)
    records.sort()

    is_new = (records > bottom) & (records < top)
    is_new[:, 1:] &= records[:, 1:] > records[:, :-1]
    lengths, inner = is_new.sum(1, keepdims=True), np.append(records.compress(is_new.ravel()), top)
    places = _quantile_places(lengths, QUANTILES - 2)
    kept = inner[np.where(places < lengths, lengths.cumsum(0) - lengths + places, -1)]
    rows = np.pad(kept, [(0, 0), (1, 1)], constant_values=[(0, 0), (bottom, top)])
    rows = rows[:, : lengths.max() + 2].astype(np.float64)
    return ThresholdAxis(rows[0] if len(rows) == 1 else rows, as_margins)


def _quantile_places(length: Any, most: int) -> Int[np.ndarray, "... place"]:
    """`most` ascending places in a sorted list, with both ends. Those past a short list are void.

    They crowd toward the top, where small budgets and rare critical events are decided.
    """
    shares = np.sin(np.linspace(0, np.pi / 2, most))
    return np.arange(most) + (shares * np.maximum(length - most, 0)).round().astype(int)


def mirrored(axis: ThresholdAxis) -> Pairs:
    """The single-threshold pairs (1 − τ, τ) for each τ ≥ 0.5 of an axis of probabilities."""
    high = axis.values[axis.values >= 0.5][::-1]
    low = complement(high)
    if np.isin(low, axis.values).all():
        return Pairs(axis, axis.values.searchsorted(low), axis.values.searchsorted(high))
    return Pairs.listed(low, high, as_margins=False)


def mirrored_observed(
    values: Float[np.ndarray, "event exit"], form: str, most: int | None = None
) -> Pairs:
    """The single-threshold pairs at which some event's exit changes, with τ = 0.5 and τ = 1.

    If they are more than `most`, their quantiles stand for them.
    """
    if form == "margins":
        high = np.union1d(np.maximum.accumulate(np.abs(values), axis=-1), [0.0, math.inf])[::-1]
        low = 0.0 - high
    else:
        other = complement(values)
        low = np.append(np.minimum.accumulate(np.minimum(values, other), axis=-1), [0.0, 0.5])
        high = np.append(np.maximum.accumulate(np.maximum(values, other), axis=-1), [1.0, 0.5])
        low, high = np.unique([low, high], axis=1)
    # τ falls along the list.
    kept = -1 - _quantile_places(len(low), min(most or len(low), len(low)))[::-1]
    return Pairs.listed(low[kept], high[kept], as_margins=form == "margins")
