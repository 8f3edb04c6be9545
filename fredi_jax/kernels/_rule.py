"""The exit rule."""

from __future__ import annotations

from typing import TYPE_CHECKING

from fredi_jax._base.arrays import namespace

if TYPE_CHECKING:
    from jaxtyping import Array, ArrayLike, Bool, Int, Real


def decide(
    scores: Real[ArrayLike, "*event exit"], alpha_low: ArrayLike, alpha_high: ArrayLike
) -> tuple[Bool[Array, " *event"], Int[Array, " *event"]]:
    """Stop each event at the first exit whose score leaves the interval (α_l, α_u).

    An event is normal at a score ≤ α_l and critical at a score ≥ α_u. One that never leaves the
    interval is normal at the last exit. With α_l = α_u the first exit decides, and a score equal to
    the threshold is normal. Only order matters, so margins serve as well as probabilities.

    Args:
        scores: each event's score at each exit.
        alpha_low: one number, at most `alpha_high`. Use `jax.vmap` for many pairs.
        alpha_high: one number.

    Returns:
        Whether each event is critical, and the exit that it leaves at, counted from 0. They are
        NumPy arrays if no argument is a JAX array.

    Examples:
        >>> decide([[0.6, 0.9], [0.2, 0.9]], 0.2, 0.9)
        (array([ True, False]), array([1, 0], dtype=int32))
    """
    xp = namespace(scores, alpha_low, alpha_high)
    by_exit = xp.moveaxis(xp.asarray(scores), -1, 0)
    undecided = xp.ones(by_exit.shape[1:], bool)
    critical = xp.zeros(by_exit.shape[1:], bool)
    exits_passed = xp.zeros(by_exit.shape[1:], "int32")
    for score in by_exit:
        undecided = undecided & (score > alpha_low)
        critical = critical | (undecided & (score >= alpha_high))
        undecided = undecided & (score < alpha_high)
        exits_passed = exits_passed + undecided
    return critical, xp.minimum(exits_passed, len(by_exit) - 1)
