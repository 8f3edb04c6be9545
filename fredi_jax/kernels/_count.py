"""The outcome of every threshold pair, without a loop."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Int, Real

from fredi_jax._base.errors import InputError


def count(
    scores: Real[ArrayLike, "event exit"],
    labels: Real[ArrayLike, " event"],
    costs: Real[ArrayLike, "*event exit"],
    thresholds: Real[ArrayLike, " low"],
    upper_thresholds: Real[ArrayLike, " high"] | None = None,
) -> tuple[Int[Array, "low high"], Int[Array, "low high"], Real[Array, "low high"]]:
    """True positives, false positives and cost of `decide` under every pair of thresholds.

    An event passes an exit exactly when α_l is below its lowest score so far and α_u above its
    highest. That is a quadrant of the (α_l, α_u) plane, and the pairs that declare the event
    critical at the next exit are the difference of two quadrants. So one scatter-add of their
    corners and a cumulative sum along each axis count all pairs, in events × exits + pairs steps.

    Args:
        scores: each event's score or margin at each exit.
        labels: 1 for a critical event, 0 for a normal one.
        costs: cumulative cost of reaching each exit, for all events or for each.
        thresholds: in ascending order.
        upper_thresholds: the values of α_u, in ascending order, if they are not `thresholds`.

    Returns:
        `tp`, `fp` and `cost`, each [low, high] and meant where α_l ≤ α_u. The cost is summed over
        the events. It is a float unless JAX's 64-bit types are on, since MACs overflow 32 bits.

    Examples:
        >>> tp, fp, cost = count([[0.6, 0.9], [0.6, 0.1]], [1, 0], [1, 3], [0.2, 0.5, 0.8])
        >>> tp[0].tolist(), fp[0].tolist(), cost[0].tolist()
        ([1, 1, 1], [1, 1, 0], [2.0, 2.0, 6.0])
    """
    scores, critical = jnp.asarray(scores), jnp.asarray(labels) > 0
    costs = jnp.asarray(costs, None if jax.enable_x64.value else jnp.float32)
    if scores.ndim != 2 or (critical.shape, costs.shape[-1:]) != (
        scores.shape[:1],
        scores.shape[1:],
    ):
        raise InputError(
            "count takes scores [event, exit], labels [event] and costs [exit], but got "
            f"{list(scores.shape)}, {list(critical.shape)} and {list(costs.shape)}. "
            "Use jax.vmap for several UEs."
        )
    lows = _ascending(thresholds)
    highs = lows if upper_thresholds is None else _ascending(upper_thresholds)

    shape = len(lows), len(highs)

    # An event passes an exit under the lowest `rows` α_l, and all α_u from `column` on.
    rows = lax.cummin(_place(lows, scores, "left"), axis=1)
    column = lax.cummax(_place(highs, scores, "right"), axis=1)

    # It is critical at an exit under the α_l that took it there, from the column that took it
    # there up to the one that would let it pass. At the first exit, α_l must be below its score.
    rows_before = jnp.concatenate([rows[:, :1], rows[:, :-1]], axis=1)
    column_before = jnp.pad(column[:, :-1], [(0, 0), (1, 0)])
    edges, signs = jnp.stack([column_before, column]), jnp.array([1, -1], jnp.int32)[:, None, None]
    tp, fp = (
        _over_quadrants(shape, rows_before, edges, signs * c[:, None])
        for c in (critical, ~critical)
    )

    costs = jnp.broadcast_to(costs, scores.shape).astype(jnp.promote_types(costs.dtype, int))
    total = _float32_total if costs.dtype == jnp.float32 else _over_quadrants
    later_stages = total(shape, rows[:, :-1], column[:, :-1], jnp.diff(costs, axis=1))
    return tp, fp, costs[:, 0].sum() + later_stages


def _over_quadrants(shape: tuple[int, int], rows: Array, column: Array, terms: Array) -> Array:
    """[low, high]: the sum of the terms with low < `rows` and high ≥ `column`."""
    corners = jnp.zeros((shape[0] + 1, shape[1] + 1), terms.dtype).at[rows, column].add(terms)
    return lax.cumsum(corners[1:, :-1], axis=0, reverse=True).cumsum(axis=1)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _float32_total(shape: tuple[int, int], rows: Array, column: Array, terms: Array) -> Array:
    """`_over_quadrants`, by way of two 32-bit integer digits of each term.

    On a GPU, jaxlib 0.10.2 and 0.11.0 scatter-add float32 in a retry loop, which is hundreds of
    times as slow where many terms meet.
    """
    power, low_bits = 30 - jnp.frexp(jnp.abs(terms).sum())[1], 30 - terms.size.bit_length()
    scaled = jnp.ldexp(terms, power)
    digits = jnp.round(scaled), jnp.round((scaled - jnp.round(scaled)) * 2**low_bits)
    high, low = (_over_quadrants(shape, rows, column, x.astype(jnp.int32)) for x in digits)
    return jnp.ldexp(high.astype(terms.dtype) + low.astype(terms.dtype) / 2**low_bits, -power)


@_float32_total.defjvp
def _float32_slope(shape: tuple[int, int], at: tuple, slopes: tuple) -> tuple[Array, Array]:
    rows, column, _ = at
    return _float32_total(shape, *at), _over_quadrants(shape, rows, column, slopes[-1])


def _place(thresholds: Array, scores: Array, side: str) -> Array:
    method = "scan_unrolled" if len(thresholds) > 1 else "compare_all"  # one step stays a loop
    return jnp.searchsorted(thresholds, scores, side, method=method)


def _ascending(thresholds: ArrayLike) -> Array:
    """The thresholds as an array. Their order can be checked only while they are not traced."""
    if not isinstance(thresholds, jax.core.Tracer):
        known = np.asarray(thresholds)
        if known.ndim != 1 or not (known[:-1] <= known[1:]).all():
            raise InputError("count takes thresholds as one ascending sequence. Sort them first.")
    return jnp.asarray(thresholds)
