"""The way from a device to its server: which events fit, and the channel that each one meets."""

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._network.links import LinkBudget
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.kernels._links import secrecy_rate
from fredi_jax.solvers.results.result import Allocation


def within_capacity(
    scenario: Scenario, plan: Allocation, critical: Bool[np.ndarray, " event"]
) -> Bool[np.ndarray, " event"]:
    """Of a period's events, UE after UE: the first critical ones that fit the UE's capacity."""
    exposed = (scenario.server_security[plan.association] < scenario.security) & plan.served
    if exposed.any():
        name = scenario.ue_names[exposed.argmax()]
        raise RuntimeError(f"The plan sends UE {name!r} to a server below its security level.")
    streams = np.split(critical, np.cumsum(scenario.events)[:-1])
    places = np.concatenate(list(map(np.cumsum, streams)))
    return critical & (places <= np.repeat(whole(plan.capacity), scenario.events))


def send(
    scenario: Scenario,
    plan: Allocation,
    ues: Int[np.ndarray, " event"],
    bits: Int[np.ndarray, " event"],
    fading: np.random.Generator | None,
) -> tuple[Float[np.ndarray, " event"], Bool[np.ndarray, " event"]]:
    """Each event's time on its UE's link, and whether a channel drawn with `fading` spoils it.

    Under fading a UE knows neither channel, so it codes at the rate that its link was planned for.
    An outage is a channel whose secrecy rate is below that.
    """
    payloads = bits / scenario.payload_bits[ues]
    outage = np.zeros(len(ues), bool)
    if fading is None:
        return payloads * plan.delay_s[ues], outage
    linked = ues[plan.served[ues]]
    mean = LinkBudget.of(scenario, linked, plan.association[linked])
    signal_hz, leak_hz = fading.exponential(mean.signal_hz), fading.exponential(mean.leak_hz)
    rate = np.asarray(secrecy_rate(plan.bandwidth_hz[linked], signal_hz, leak_hz.max(1)))
    outage[plan.served[ues]] = rate < mean.rate
    return payloads * scenario.deadline_s[ues], outage
