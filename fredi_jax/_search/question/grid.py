"""The thresholds a search may use, and the ranks of scores among them.

The kernels see only integer ranks. A score equal to threshold i has rank 2i, and one between
thresholds i and i + 1 has rank 2i + 1. So an event is normal where rank ≤ 2·low and critical where
rank ≥ 2·high, and no floating-point comparison is left to make.
"""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from fredi_jax._base.decimals import complement
from fredi_jax._base.errors import InputError
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.rule import comparable

DEFAULT_STEP = 0.0025
FINEST_STEP = 1e-5


@dataclass(frozen=True)
class Axis:
    """Ascending thresholds, as probabilities or as margins; `step` is set if they are a grid."""

    values: Float[np.ndarray, " threshold"]
    as_margins: bool = False
    step: float | None = None

    @property
    def room(self) -> int:
        """A power of two above every index, so that axes of similar length share a compilation."""
        return 1 << len(self.values).bit_length()

    def ranks(self, values: Float[np.ndarray, "ue event exit"], form: str) -> Array:
        """Rank each of the scores or margins in `values`."""
        edges = comparable(self.values, self.as_margins, form, values.dtype)
        if self.step is not None:
            return _grid_ranks(values, edges, self.step, form)
        above = np.searchsorted(edges, values).astype(np.int32)
        equal = edges[np.minimum(above, len(edges) - 1)] == values
        return jnp.asarray(2 * above - 1 + equal)


@dataclass(frozen=True)
class Pairs:
    """Threshold pairs as indices into an axis."""

    axis: Axis
    low: Int[np.ndarray, " pair"]
    high: Int[np.ndarray, " pair"]

    @classmethod
    def every(cls, axis: Axis) -> "Pairs":
        """All pairs with low ≤ high, ordered by low and then by high."""
        return cls(axis, *np.triu_indices(len(axis.values)))

    @classmethod
    def listed(cls, low: np.ndarray, high: np.ndarray, as_margins: bool) -> "Pairs":
        """The pairs with these thresholds."""
        values = np.union1d(np.concatenate([low, high]), _ends(as_margins))
        return cls(Axis(values, as_margins), values.searchsorted(low), values.searchsorted(high))


def _ends(as_margins: bool) -> list[float]:
    return [-math.inf, math.inf] if as_margins else [0.0, 1.0]


def grid(step: float) -> Axis:
    """0, step, 2·step … and 1, each the float nearest to its decimal."""
    step = check_share("step", step)
    if step < FINEST_STEP:
        raise InputError(f"step must be at least {FINEST_STEP:g}, but is {step}. Search exactly.")
    return _grid(step)


@functools.lru_cache(maxsize=8)
def _grid(step: float) -> Axis:
    parts = round(1 / step)
    spacing = Fraction(1, parts) if math.isclose(parts * step, 1) else Fraction(str(step))
    values = np.array([float(i * spacing) for i in range(math.ceil(1 / spacing))] + [1.0])
    values.setflags(write=False)
    return Axis(values, step=float(spacing))


def observed(values: Float[np.ndarray, "event exit"], form: str) -> Axis:
    """Algorithm 1's thresholds: every observed score, with 0 and 1."""
    as_margins = form == "margins"
    return Axis(np.union1d(values, _ends(as_margins)), as_margins)


def mirrored_grid(axis: Axis) -> Pairs:
    """The single-threshold pairs (1 − τ, τ) for each τ ≥ 0.5 of a grid."""
    high = axis.values[axis.values >= 0.5][::-1]
    low = complement(high)
    if np.isin(low, axis.values).all():
        return Pairs(axis, axis.values.searchsorted(low), axis.values.searchsorted(high))
    return Pairs.listed(low, high, as_margins=False)


def mirrored_observed(values: Float[np.ndarray, "event exit"], form: str) -> Pairs:
    """The single-threshold pairs at which some event's exit changes, with τ = 0.5 and τ = 1."""
    if form == "margins":
        high = np.union1d(np.maximum.accumulate(np.abs(values), axis=-1), [0.0, math.inf])[::-1]
        return Pairs.listed(0.0 - high, high, as_margins=True)
    other = complement(values)
    low = np.append(np.minimum.accumulate(np.minimum(values, other), axis=-1), [0.0, 0.5])
    high = np.append(np.maximum.accumulate(np.maximum(values, other), axis=-1), [1.0, 0.5])
    low, high = np.unique([low, high], axis=1)
    return Pairs.listed(low, high, as_margins=False)


@functools.partial(jax.jit, static_argnames="form")
def _grid_ranks(values: Array, edges: Array, step: float, form: str) -> Array:
    """Guess a neighbouring threshold by arithmetic, then settle it with one exact comparison."""
    wide = values.astype(jnp.float64)
    scores = wide if form == "scores" else jax.nn.sigmoid(wide)
    near = jnp.clip(jnp.ceil(scores / step - 0.25).astype(jnp.int32), 0, len(edges) - 1)
    # The last gap can be short, which would put the guess two thresholds below a score of 1.
    near = jnp.where(scores > 1 - 1e-12, len(edges) - 1, near)
    key, edge = _ordered(values, wide), _ordered(edges, edges)[near]
    return 2 * near + (key > edge) - (key < edge)


def _ordered(values: Array, wide: Array) -> Array:
    """Integers in the order of the floats. XLA would compare subnormal floats as zeros."""
    own = lax.bitcast_convert_type(values, f"int{8 * values.dtype.itemsize}")
    size = lax.bitcast_convert_type(wide, jnp.int64) & (2**63 - 1)
    size = jnp.maximum(size, own << 1 != 0)
    return jnp.where(own < 0, -size, size)
