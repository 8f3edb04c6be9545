"""From a scenario to the solvers' network, or to the reasons why it has no solution."""

from collections.abc import Iterable

import numpy as np

from fredi_jax._network.links import Links, advantaged, eligible, feasible_links
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.common.milp import AssociationModel
from fredi_jax.solvers.common.network import FULL, Effort, Network, Search

_NAMES_SHOWN = 12
_SECONDS_TO_EXPLAIN = 5


def listing(kind: str, names: tuple[str, ...], indices: Iterable[int]) -> str:
    """For example "UE 'a'" or "servers 'a', 'b'"."""
    chosen = [repr(names[index]) for index in indices]
    more = f" and {len(chosen) - _NAMES_SHOWN} more" if len(chosen) > _NAMES_SHOWN else ""
    return f"{kind}{'s' * (len(chosen) > 1)} {', '.join(chosen[:_NAMES_SHOWN])}{more}"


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
    reasons = _stranded(scenario, links, np.flatnonzero(reach == 0))
    reasons += _crowded(scenario, links, usable & (reach[links.ue] == 1))
    return (None if reasons else Network.of(scenario, links, usable)), reasons


def _stranded(scenario: Scenario, links: Links, ues: np.ndarray) -> list[str]:
    if not len(ues):
        return []
    allowed, secret = eligible(scenario), advantaged(scenario)
    reasons = []
    for ue in ues:
        mine = slice(*np.searchsorted(links.ue, [ue, ue + 1]))
        needed = np.full(len(scenario.server_names), np.inf)
        needed[links.server[mine]] = links.bandwidth_hz[mine]
        rate = scenario.payload_bits[ue] / scenario.deadline_s[ue]
        # Each server is listed under the first test that it fails.
        failures = {
            f"security level below its own {scenario.security[ue]:.0f}": ~allowed[ue],
            "no secrecy advantage over the eavesdropper": ~secret[ue],
            f"the secure link cannot carry the {rate:.4g} bit/s that its deadline takes": (
                np.isinf(needed)
            ),
            "less bandwidth than the link needs": needed > scenario.server_bandwidth_hz * FULL,
            "capacity 0": np.ones(len(needed), bool),
        }
        first = np.argmax(list(failures.values()), axis=0)
        in_reach = np.isfinite(scenario.gain_db[ue])
        causes = [
            f"{listing('server', scenario.server_names, servers)}: {words}"
            for test, words in enumerate(failures)
            if len(servers := np.flatnonzero(in_reach & (first == test)))
        ]
        why = "; ".join(causes) or "none is in reach"
        reasons.append(f"UE {scenario.ue_names[ue]!r} can use no server ({why}).")
    return reasons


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
    scenario: Scenario, network: Network, search: Search, effort: Effort
) -> tuple[str, list[str]]:
    """The status and reasons of a search that found nothing."""
    if search.bound > -np.inf:
        return "no_solution", [
            "The solver stopped before it found an association that fits the servers' bandwidth. "
            "Raise the time limit."
        ]
    links = np.arange(len(network.ue))
    model = AssociationModel(network, links, np.ones(len(links)), optional=True)
    seconds = min(effort.left, _SECONDS_TO_EXPLAIN)
    served = model.solve(Effort(max(0.5, 0.01 * network.ues), seconds)).taken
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
