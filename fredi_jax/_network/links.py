"""Secure uplinks: their rate, which pairs can meet a deadline, and the bandwidth that takes."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from fredi_jax._network.scenario import Scenario

# Links aim this much above the rate they need, so that any float64 recheck meets the deadline.
_HEADROOM = 1e-10


def secrecy_rate(
    bandwidth_hz: Float[ArrayLike, "..."],
    signal_hz: Float[ArrayLike, "..."],
    leak_hz: Float[ArrayLike, "..."],
) -> Float[Array, "..."]:
    """Bits a second that reach the server and not the eavesdropper.

    `signal_hz` and `leak_hz` are the powers they receive over their noise densities. The rate is
    b log2(1 + s/b) − b log2(1 + l/b), or 0 if that is negative. It is computed as one logarithm,
    because the two can be nearly equal.
    """
    advantage = jnp.maximum(jnp.subtract(signal_hz, leak_hz), 0)
    rate = bandwidth_hz * jnp.log1p(advantage / (bandwidth_hz + leak_hz)) / jnp.log(2)
    return jnp.where(jnp.greater(bandwidth_hz, 0), rate, 0)


@jax.jit
def minimum_bandwidth(
    rate: Float[ArrayLike, "..."],
    signal_hz: Float[ArrayLike, "..."],
    leak_hz: Float[ArrayLike, "..."],
    limit_hz: Float[ArrayLike, "..."],
) -> Float[Array, "..."]:
    """The least bandwidth that carries `rate`, rounded up, or infinity if `limit_hz` does not.

    The arguments broadcast, so any axes of UEs, servers and realizations are one call.
    """
    target, signal_hz, leak_hz, limit_hz = jnp.broadcast_arrays(
        rate * (1 + _HEADROOM), signal_hz, leak_hz, limit_hz
    )

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = jnp.sqrt(low) * jnp.sqrt(high)
        enough = secrecy_rate(middle, signal_hz, leak_hz) >= target
        return jnp.where(enough, low, middle), jnp.where(enough, middle, high)

    # No float64 signal carries 2,048 bits per hertz, so the lower end is always too little.
    _, high = jax.lax.fori_loop(0, 56, halve, (target / 2048, limit_hz))
    return jnp.where(secrecy_rate(limit_hz, signal_hz, leak_hz) >= target, high, jnp.inf)


@dataclass(frozen=True)
class Links:
    """The feasible pairs, in the order of their UEs, and what each needs at full power."""

    ue: Int[np.ndarray, " link"]
    server: Int[np.ndarray, " link"]
    bandwidth_hz: Float[np.ndarray, " link"]


def eligible(scenario: Scenario) -> Bool[np.ndarray, "ue server"]:
    """Whether a server's security level is at least the UE's."""
    return scenario.server_security >= scenario.security[:, None]


def advantaged(scenario: Scenario) -> Bool[np.ndarray, "ue server"]:
    """Whether a server hears the UE better than the eavesdropper does."""
    leak_db = scenario.eavesdropper_gain_db - scenario.eavesdropper_noise_dbm_per_hz
    return scenario.gain_db - scenario.noise_dbm_per_hz > leak_db[:, None]


def feasible_links(scenario: Scenario) -> Links:
    """The pairs that are eligible, secret, and fast enough within the limits of one link."""
    ue, server = np.nonzero(eligible(scenario) & advantaged(scenario))
    rate = (scenario.payload_bits / scenario.deadline_s)[ue]
    signal_db = scenario.gain_db[ue, server] - scenario.noise_dbm_per_hz[ue, server]
    leak_db = (scenario.eavesdropper_gain_db - scenario.eavesdropper_noise_dbm_per_hz)[ue]
    received = [1e3 * scenario.max_power_w * 10 ** (db / 10) for db in (signal_db, leak_db)]

    # A few padded lengths serve every scenario, so the bisection compiles a few times at most.
    padded = np.ones((3, max(512, 1 << (len(ue) - 1).bit_length())))
    padded[:, : len(ue)] = rate, *received
    with jax.enable_x64():
        needed = np.asarray(minimum_bandwidth(*padded, scenario.max_bandwidth_hz))[: len(ue)]
    fast_enough = np.isfinite(needed)
    return Links(ue[fast_enough], server[fast_enough], needed[fast_enough])
