"""From a scenario to the solvers' network, or to the reasons why it has no solution."""

import numpy as np

from fredi_jax._network.fields import listing
from fredi_jax._network.links import Links, feasible_links
from fredi_jax._network.reach import why_stranded
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import FULL, Incumbent, Network

_SECONDS_TO_EXPLAIN = 5


def build_network(
    scenario: Scenario, *, needs_capacity: bool = True
) -> tuple[Network | None, list[str]]:
    """The usable links, or None and a reason for each UE or server that rules out every plan.

    With `needs_capacity`, as under a logarithm, a server of capacity 0 is of no use.
    """
    links = feasible_links(scenario)
    usable = links.bandwidth_hz <= scenario.server_bandwidth_hz[links.server] * FULL
    if needs_capacity:
        usable &= scenario.server_capacity[links.server] > 0
    reach = np.bincount(links.ue[usable], minlength=len(scenario.ue_names))
    reasons = why_stranded(scenario, np.flatnonzero(reach == 0))
    reasons += _crowded(scenario, links, usable & (reach[links.ue] == 1))
    return (None if reasons else Network.of(scenario, links, usable)), reasons


def _crowded(scenario: Scenario, links: Links, only: np.ndarray) -> list[str]:
    """Servers that cannot even hold the UEs for which they are the `only` link."""
    ue, server = links.ue[only], links.server[only]
    needed = np.bincount(server, links.bandwidth_hz[only], len(scenario.server_names))
    return [
        f"Server {scenario.server_names[short]!r} has {scenario.server_bandwidth_hz[short]:.7g} Hz "
        f"of bandwidth, and {listing('UE', scenario.ue_names, ue[server == short])}, which can "
        f"use no other server, need {needed[short]:.7g} Hz."
        for short in np.flatnonzero(needed > scenario.server_bandwidth_hz * FULL)
    ]


def explain_failure(
    scenario: Scenario, network: Network, incumbent: Incumbent, effort: Effort
) -> tuple[str, list[str]]:
    """The status and reasons of a search that found nothing."""
    if incumbent.bound > -np.inf:
        stopped = "The solver stopped before it found an association that fits the bandwidth."
        return "no_solution", [
            stopped + " Raise the time limit." * (not effort.monitor.interrupted)
        ]
    links = np.arange(len(network.ue))
    model = AssociationModel(network, links, np.ones(len(links)), optional=True)
    served = model.solve(effort.within(_SECONDS_TO_EXPLAIN).to(max(0.5, 0.01 * network.ues))).taken
    left_out = np.arange(network.ues)
    if served is not None:
        left_out = np.setdiff1d(left_out, network.ue[served])
    full = np.unique(network.server[np.isin(network.ue, left_out)])
    reason = (
        f"No association fits the bandwidth of {listing('server', scenario.server_names, full)}."
    )
    if len(left_out) < network.ues:
        reason += f" One would without {listing('UE', scenario.ue_names, left_out)}."
    return "infeasible", [reason]
