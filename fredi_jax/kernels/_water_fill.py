"""Proportionally fair shares of one capacity."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fredi_jax._base.arrays import namespace

if TYPE_CHECKING:
    from jaxtyping import Array, ArrayLike, Float


def water_fill(
    weight: Float[ArrayLike, "*batch ue"],
    cap: Float[ArrayLike, "*batch ue"],
    capacity: Float[ArrayLike, "*batch"],
) -> Float[Array, "*batch ue"]:
    """The shares w that maximise Σ weight × ln w, with w ≤ `cap` and Σ w ≤ `capacity`.

    Each share is min(weight × level, cap), at the one level that uses up the capacity, or every
    cap if they all fit. The level comes from a sort and not from an iteration, so the function is
    exact, and composes under `jit`, `vmap` and `grad`. NumPy arguments give a NumPy result.

    Args:
        weight: 0 or more. A UE of weight 0 gets nothing, which masks it out of a batch.
        cap: the most that each UE may get, or one number for all. It may be infinite.
        capacity: what there is to share, 0 or more.

    Returns:
        Each UE's share.

    Examples:
        >>> water_fill([1.0, 2.0, 6.0], [100.0, 100.0, 10.0], 100.0).tolist()
        [30.0, 60.0, 10.0]
    """
    xp = namespace(weight, cap, capacity)
    weights, caps, shared = xp.broadcast_arrays(
        xp.asarray(weight), xp.asarray(cap), xp.asarray(capacity)[..., None]
    )
    present = weights > 0
    # No share exceeds the capacity, so a higher cap may as well be finite.
    caps = xp.where(present, xp.minimum(caps, 2 * shared + 1), 0)
    order = xp.argsort(caps / xp.where(present, weights, 1), axis=-1)
    sorted_caps = xp.take_along_axis(caps, order, axis=-1)
    sorted_weights = xp.take_along_axis(weights, order, axis=-1)

    # With the first k UEs at their caps, the others share the rest by weight. No k gives a level
    # above the true one, and one k gives just that.
    rest = shared - (xp.cumsum(sorted_caps, axis=-1) - sorted_caps)
    sharing = xp.cumsum(sorted_weights[..., ::-1], axis=-1)[..., ::-1]
    levels = xp.where(sharing > 0, rest / xp.where(sharing > 0, sharing, 1), 0)
    return xp.minimum(weights * levels.max(axis=-1, keepdims=True), caps)
