"""Secure uplinks: which pairs can meet a deadline, and the bandwidth that takes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._network import fading
from fredi_jax._network.scenario import Scenario
from fredi_jax.kernels._links import MOST_BITS_PER_HZ, least_root, minimum_bandwidth, secrecy_rate

# Links aim this much above the rate they need, so that any float64 recheck meets the deadline.
_HEADROOM = 1e-10


@dataclass(frozen=True)
class Links:
    """The feasible pairs, in the order of their UEs, and what each needs at full power."""

    ue: Int[np.ndarray, " link"]
    server: Int[np.ndarray, " link"]
    bandwidth_hz: Float[np.ndarray, " link"]


@dataclass(frozen=True)
class LinkBudget:
    """For some pairs: the rate that they need, and the mean powers over the noise density that
    the server and each eavesdropper, strongest first, receive at full power."""

    rate: Float[np.ndarray, " pair"]
    signal_hz: Float[np.ndarray, " pair"]
    leak_hz: Float[np.ndarray, "pair eavesdropper"]

    @classmethod
    def of(cls, scenario: Scenario, ue: np.ndarray, server: np.ndarray) -> Self:
        leak_db = scenario._gains.to_eavesdroppers[ue]
        return cls(
            _rate(scenario, ue),
            _signal_hz(scenario, ue, server),
            _over_noise(scenario, leak_db, scenario.eavesdropper_noise_dbm_per_hz[ue, None]),
        )

    def least_bandwidth(self, limit_hz: float, max_outage: float | None = None) -> np.ndarray:
        """What meets the deadline at the mean gains and within `max_outage`, or infinity."""
        needed = minimum_bandwidth(self.rate, self.signal_hz, self.leak_hz[:, 0], limit_hz)
        if max_outage is None:
            return np.asarray(needed)
        leaks = fading.leak_terms(self.leak_hz)

        def surplus(bandwidth_hz: np.ndarray) -> np.ndarray:
            outage = fading.outage_probability(bandwidth_hz, self.rate, self.signal_hz, leaks)
            return max_outage - outage

        return np.maximum(needed, least_root(surplus, self.rate / MOST_BITS_PER_HZ, limit_hz))

    def outage(self, bandwidth_hz: np.ndarray | float) -> np.ndarray:
        """The probability of missing the deadline under Rayleigh fading."""
        leaks = fading.leak_terms(self.leak_hz)
        return fading.outage_probability(bandwidth_hz, self.rate, self.signal_hz, leaks)

    @property
    def outage_is_exact(self) -> bool:
        """With more eavesdroppers, `outage` is an upper bound."""
        return self.leak_hz.shape[1] <= fading.EXACT_EAVESDROPPERS


def _rate(scenario: Scenario, ue: np.ndarray) -> np.ndarray:
    return scenario.payload_bits[ue] / scenario.deadline_s[ue] * (1 + _HEADROOM)


def _over_noise(scenario: Scenario, gain_db: np.ndarray, noise_dbm: np.ndarray) -> np.ndarray:
    return 1e3 * scenario.max_power_w * 10 ** ((gain_db - noise_dbm) / 10)


def _signal_hz(scenario: Scenario, ue: np.ndarray, server: np.ndarray) -> np.ndarray:
    gain_db = scenario._gains.to_servers(ue, server)
    return _over_noise(scenario, gain_db, scenario.noise_dbm_per_hz[ue, server])


def eligible(scenario: Scenario, ue: Any = slice(None)) -> Bool[np.ndarray, "*ue server"]:
    """Whether a server's security level is at least the UE's."""
    return scenario.server_security >= scenario.security[ue, None]


def feasible_links(scenario: Scenario) -> Links:
    """The pairs that are eligible, secret, and fast enough within the limits of one link."""
    limit_hz, parts = scenario.max_bandwidth_hz, []
    leak_hz = _over_noise(
        scenario, scenario.eavesdropper_gain_db, scenario.eavesdropper_noise_dbm_per_hz
    )
    for ues, servers in scenario._gains.blocks():
        # Most pairs of a large network fail this test, which is far cheaper than the bisection.
        fastest = secrecy_rate(limit_hz, _signal_hz(scenario, ues, servers), leak_hz[ues])
        row, server = np.nonzero(eligible(scenario, ues[:, 0]) & (fastest >= _rate(scenario, ues)))
        ue = ues[row, 0]
        needed = LinkBudget.of(scenario, ue, server).least_bandwidth(limit_hz, scenario.max_outage)
        parts.append([column[np.isfinite(needed)] for column in (ue, server, needed)])
    return Links(*map(np.concatenate, zip(*parts, strict=True)))


def usable_links(scenario: Scenario, needs_capacity: bool = True) -> Links:
    """The feasible links whose server has the bandwidth for them, and any capacity if needed."""
    links = feasible_links(scenario)
    usable = links.bandwidth_hz <= scenario.server_bandwidth_hz[links.server] * (1 + 1e-12)
    if needs_capacity:
        usable &= scenario.server_capacity[links.server] > 0
    return Links(links.ue[usable], links.server[usable], links.bandwidth_hz[usable])
