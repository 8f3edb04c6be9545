"""What a simulation draws: each period's images, and the channel that each offload meets."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._network.links import LinkBudget
from fredi_jax._network.scenario import Scenario
from fredi_jax.kernels._links import secrecy_rate
from fredi_jax.solvers.results.result import Allocation


class Uplinks(NamedTuple):
    """For each event, if it is offloaded: its time on the link, and whether fading spoils it."""

    delay_s: Float[np.ndarray, " event"]
    outage: Bool[np.ndarray, " event"]


def draw_images(
    critical: Bool[np.ndarray, " image"],
    prevalence: Float[np.ndarray, " event"],
    random: np.random.Generator,
) -> Int[np.ndarray, " event"]:
    """An image for each event: a critical one with its `prevalence`, or any where that is NaN."""
    drawn = random.integers(len(critical), size=len(prevalence))
    stated = np.flatnonzero(~np.isnan(prevalence))
    if not len(stated):
        return drawn
    if critical.all() or not critical.any():
        raise InputError("A prevalence needs both critical and normal images to draw events from.")
    is_critical = random.random(len(stated)) < prevalence[stated]
    for kind in (False, True):
        events = stated[is_critical == kind]
        drawn[events] = random.choice(np.flatnonzero(critical == kind), len(events))
    return drawn


def send(
    scenario: Scenario,
    plan: Allocation,
    ues: Int[np.ndarray, " event"],
    bits: Int[np.ndarray, " event"],
    fading: np.random.Generator | None,
) -> Uplinks:
    """Send events on their UEs' links, at the mean gains or on channels drawn with `fading`.

    Under fading a UE knows neither channel, so it codes at the rate that its link was planned for.
    An outage is a channel whose secrecy rate is below that.
    """
    payloads = bits / scenario.payload_bits[ues]
    if fading is None:
        return Uplinks(payloads * plan.delay_s[ues], np.zeros(len(ues), bool))
    mean = LinkBudget.of(scenario, ues, plan.association[ues])
    signal_hz, leak_hz = fading.exponential(mean.signal_hz), fading.exponential(mean.leak_hz)
    rate = np.asarray(secrecy_rate(plan.bandwidth_hz[ues], signal_hz, leak_hz.max(1)))
    return Uplinks(payloads * scenario.deadline_s[ues], rate < mean.rate)
