"""From a scenario to the solvers' network, and the reasons why it may have no solution."""

from typing import Any

import numpy as np
from jaxtyping import Int

from fredi_jax._network.fields import listing
from fredi_jax._network.links import usable_links
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.common.admission import admit
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL, Choice, Network

_SECONDS_TO_EXPLAIN = 5
_ADMIT = "To plan for the UEs that can be served, and refuse the rest, use --admit (admit=True)."


class NoSolution(Exception):
    """A solve has ended with this `status` and no association, for these `reasons`."""

    def __init__(self, status: str, reasons: list[str], *, can_admit: bool = False) -> None:
        super().__init__(status, reasons)
        self.reasons, told = reasons, reasons + [_ADMIT] * can_admit
        self.fields: dict[str, Any] = {"status": status, "reasons": tuple(told)}


def usable_network(
    scenario: Scenario, needs_capacity: bool = True
) -> tuple[Network | None, Int[np.ndarray, " ue"]]:
    """The network of the UEs that have a usable link, if any has, and their indices.

    With `needs_capacity`, as under a logarithm, a server of capacity 0 is of no use.
    """
    links = usable_links(scenario, needs_capacity)
    ues, ue = np.unique(links.ue, return_inverse=True)
    share = links.bandwidth_hz / scenario.server_bandwidth_hz[links.server]
    network = Network(ue, links.server, links.bandwidth_hz, share, scenario.server_capacity)
    return (network if len(ues) else None), ues


def why_overfull(scenario: Scenario, network: Network, ues: Int[np.ndarray, " ue"]) -> list[str]:
    """A sentence for each server that cannot even hold those of `ues` that have no other link."""
    only = np.bincount(network.ue)[network.ue] == 1
    ue, server = ues[network.ue[only]], network.server[only]
    needed = np.bincount(server, network.bandwidth_hz[only], network.servers)
    return [
        f"Server {scenario.server_names[short]!r} has {scenario.server_bandwidth_hz[short]:.7g} Hz "
        f"of bandwidth, and {listing('UE', scenario.ue_names, ue[server == short])}, which can "
        f"use no other server, need {needed[short]:.7g} Hz."
        for short in np.flatnonzero(needed > scenario.server_bandwidth_hz * FULL)
    ]


def why_crowded_out(
    scenario: Scenario, network: Network, ues: Int[np.ndarray, " ue"], choice: Choice
) -> dict[int, str]:
    """A sentence for each of `ues` that has links, but none in `choice`."""
    ends, reasons = np.append(network.first, len(network.ue)), {}
    for ue in np.flatnonzero(choice == NOBODY).tolist():
        links = slice(ends[ue], ends[ue + 1])
        reasons[int(ues[ue])] = (
            f"UE {scenario.ue_names[ues[ue]]!r} does not fit the bandwidth of "
            f"{listing('server', scenario.server_names, network.server[links])} beside the "
            f"admitted UEs. It needs at least {network.bandwidth_hz[links].min():.7g} Hz."
        )
    return reasons


def explain_failure(
    scenario: Scenario, network: Network, bound: float, effort: Effort
) -> NoSolution:
    """Why a search that proved this `bound` found nothing."""
    if bound > -np.inf:
        stopped = "The solver stopped before it found an association that fits the bandwidth."
        advice = " Raise the time limit." * (not effort.monitor.interrupted)
        return NoSolution("no_solution", [stopped + advice])
    rough = effort.within(_SECONDS_TO_EXPLAIN).to(max(0.5, 0.01 * network.ues))
    left_out = np.flatnonzero(admit(network, np.ones(network.ues), rough)[0] == NOBODY)
    full = np.unique(network.server[np.isin(network.ue, left_out)])
    reason = (
        f"No association fits the bandwidth of {listing('server', scenario.server_names, full)}. "
        f"One would without {listing('UE', scenario.ue_names, left_out)}."
    )
    return NoSolution("infeasible", [reason], can_admit=True)
