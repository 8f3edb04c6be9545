"""The UEs that can use no server, and why."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from fredi_jax._network.fields import listing
from fredi_jax._network.links import LinkBudget, Links, eligible, usable_links
from fredi_jax._network.scenario import Scenario
from fredi_jax.kernels._links import secrecy_rate

_SERVERS_EXPLAINED = 3  # with places every server is in reach, and the far ones explain nothing


def stranded(scenario: Scenario, links: Links | None = None) -> Int[np.ndarray, " stranded"]:
    """The UEs with none of `links`, by default those that a server has room for."""
    linked = (usable_links(scenario) if links is None else links).ue
    return np.flatnonzero(np.bincount(linked, minlength=len(scenario.ue_names)) == 0)


def why_stranded(scenario: Scenario, ues: Iterable[int]) -> list[str]:
    """A sentence for each of `ues`, none of which can use any server."""
    return [
        f"UE {scenario.ue_names[ue]!r} can use no server ({_causes(scenario, ue)})." for ue in ues
    ]


def _distance(scenario: Scenario, ue: int) -> str:
    gains, servers = scenario._gains, np.arange(len(scenario.server_names))
    nearest = np.fmin.reduce(gains.ues.distance_m(np.array(ue), gains.servers, servers))
    return "" if np.isnan(nearest) else f"the nearest is {nearest:,.0f} m away; "


def _causes(scenario: Scenario, ue: int) -> str:
    servers = np.arange(len(scenario.server_names))
    budget = LinkBudget.of(scenario, np.full(len(servers), ue), servers)
    signal_hz, leak_hz, allowed = budget.signal_hz, budget.leak_hz[:, 0], eligible(scenario, ue)
    widest = np.minimum(scenario.server_bandwidth_hz, scenario.max_bandwidth_hz)

    def falls_short(bandwidth_hz: np.ndarray | float) -> np.ndarray:
        return np.asarray(secrecy_rate(bandwidth_hz, signal_hz, leak_hz) < budget.rate)

    with np.errstate(divide="ignore"):
        outage = budget.outage(widest)
    limit = scenario.max_outage or 1
    # Each server is listed under the first test that it fails.
    failures = {
        f"security level below its own {scenario.security[ue]:.0f}": ~allowed,
        "no secrecy advantage over the eavesdropper": signal_hz <= leak_hz,
        f"the secure link cannot carry the {budget.rate[0]:.4g} bit/s that its deadline takes": (
            falls_short(scenario.max_bandwidth_hz)
        ),
        f"an outage above {limit:g}": budget.outage(scenario.max_bandwidth_hz) > limit,
        "less bandwidth than the link needs": falls_short(widest) | (outage > limit),
        "capacity 0": np.ones(len(servers), bool),
    }
    first = np.argmax(list(failures.values()), axis=0)
    shown, opening = signal_hz > 0, _distance(scenario, ue) if scenario.channel else ""
    if scenario.channel is not None and shown.sum() > _SERVERS_EXPLAINED:
        shown = signal_hz >= np.sort(signal_hz)[-_SERVERS_EXPLAINED]
        opening += f"of the {shown.sum()} that hear it best, "
    listed = [
        f"{listing('server', scenario.server_names, failing)}: {words}"
        for test, words in enumerate(failures)
        if len(failing := np.flatnonzero(shown & (first == test)))
    ]
    candidates = allowed & (scenario.server_capacity > 0) & (signal_hz > 0)
    if scenario.max_outage is not None and candidates.any():
        best = np.argmin(np.where(candidates, outage, np.inf))
        listed.append(
            f"its best outage is {outage[best]:.3g}, at server {scenario.server_names[best]!r}"
        )
    return opening + ("; ".join(listed) or "none is in reach")
