"""The secrecy rate of an uplink and its inverse, for JAX and NumPy alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.arrays import namespace

if TYPE_CHECKING:
    from jaxtyping import Array, ArrayLike, Float

# Each halving of the bracket's logarithm gains one bit, and these reach float64's precision.
_HALVINGS = 56
# No float64 signal carries this many bits per hertz, which gives the bracket its lower end.
MOST_BITS_PER_HZ = 2048
# Stands in for an infinite limit. Its square still fits float32.
_WIDEST_HZ = 1e18


def secrecy_rate(
    bandwidth_hz: Float[ArrayLike, "..."],
    signal_hz: Float[ArrayLike, "..."],
    leak_hz: Float[ArrayLike, "..."],
) -> Float[Array, "..."]:
    """Bits a second that reach the server and not the eavesdropper.

    The rate is b log2(1 + s/b) − b log2(1 + l/b), or 0 if that is negative. It is computed as one
    logarithm, because the two can be nearly equal. The arguments broadcast.

    Args:
        bandwidth_hz: the link's bandwidth b.
        signal_hz: s, the power that the server receives over its noise density.
        leak_hz: l, the same at the eavesdropper.

    Returns:
        Bits a second. They are a JAX array if any argument is one, and a NumPy array otherwise.

    Examples:
        >>> float(secrecy_rate(1e6, 7e6, 1e6))
        2000000.0
    """
    xp = namespace(bandwidth_hz, signal_hz, leak_hz)
    bandwidth, signal, leak = _floats(bandwidth_hz, signal_hz, leak_hz)
    return _rate(xp, xp.maximum(bandwidth, 0), xp.maximum(signal - leak, 0), leak)


def _rate(xp: Any, bandwidth: Any, advantage: Any, leak: Any) -> Any:
    floor = xp.where(bandwidth > 0, bandwidth + leak, 1)  # no 0 / 0, in the gradient either
    return bandwidth * xp.log1p(advantage / floor) / math.log(2)


def minimum_bandwidth(
    rate: Float[ArrayLike, "..."],
    signal_hz: Float[ArrayLike, "..."],
    leak_hz: Float[ArrayLike, "..."],
    limit_hz: Float[ArrayLike, "..."],
) -> Float[Array, "..."]:
    """The least bandwidth whose `secrecy_rate` is `rate`, or infinity if `limit_hz` is too little.

    The secrecy rate rises with the bandwidth, so bisection finds it, rounded up. Derivatives of any
    order come from the implicit function theorem, and are 0 where the result is infinite. The
    arguments broadcast, so any axes of UEs, servers and realizations are one call.

    Args:
        rate: bits a second.
        signal_hz: the power that the server receives over its noise density.
        leak_hz: the same at the eavesdropper.
        limit_hz: the most bandwidth that a link may have.

    Returns:
        Each link's bandwidth in hertz.

    Examples:
        >>> minimum_bandwidth([2e6, 1e7], 7e6, 1e6, 20e6).round().tolist()
        [1000000.0, inf]
    """
    xp = namespace(rate, signal_hz, leak_hz, limit_hz)
    target, signal, leak, limit = xp.broadcast_arrays(*_floats(rate, signal_hz, leak_hz, limit_hz))
    advantage = xp.maximum(signal - leak, 0)

    def surplus(bandwidth: Any) -> Any:
        return _rate(xp, bandwidth, advantage, leak) - target

    return least_root(surplus, target / MOST_BITS_PER_HZ, xp.minimum(limit, _WIDEST_HZ))


def least_root(surplus: Callable[[Any], Any], low: Any, high: Any) -> Any:
    """Where the elementwise, rising `surplus` reaches 0 above `low`; infinity if not by `high`."""
    xp = namespace(low, high)

    def halve(_: Any, bracket: tuple[Any, Any]) -> tuple[Any, Any]:
        below, above = bracket
        middle = xp.sqrt(below) * xp.sqrt(above)
        enough = surplus(middle) >= 0
        return xp.where(enough, below, middle), xp.where(enough, middle, above)

    if xp is np:
        bracket = low, high
        for step in range(_HALVINGS):
            bracket = halve(step, bracket)
        root = bracket[1]
    else:
        from jax import lax

        def divide_by_slope(linearised: Callable[[Any], Any], change: Any) -> Any:
            slope = linearised(xp.ones_like(change))
            return change / xp.where(slope > 0, slope, 1)

        found = lax.stop_gradient(lax.fori_loop(0, _HALVINGS, halve, (low, high))[1])
        root = lax.custom_root(surplus, found, lambda _, guess: guess, divide_by_slope)
    return xp.where(surplus(high) >= 0, root, xp.inf)


def _floats(*values: Any) -> list[Any]:
    """Arrays of one library and one floating type, of at least 32 bits."""
    xp = namespace(*values)
    given = [float(x) if isinstance(x, int | float) else xp.asarray(x) for x in values]
    dtype = xp.promote_types(xp.result_type(*given, 1.0), xp.float32)
    return [xp.asarray(value, dtype) for value in given]
