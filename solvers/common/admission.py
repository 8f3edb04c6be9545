"""The most UEs by weight that the servers' bandwidth allows: a generalised assignment problem.

Branching on a whole city finds a good choice long before it can prove it. But bandwidth is short
only in places. So the proof counts the bandwidth of a core of servers alone, and takes each UE that
reaches another as served. The core grows until that bound meets the choice.
"""

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.greedy import in_turn
from fredi_jax.solvers.common.local_search.moves import repaired
from fredi_jax.solvers.common.native.highs import MilpResult
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import FULL, Choice, Incumbent, Network

Links = Int[np.ndarray, " link"]

_EXACT = 1e-8  # of the mean weight
_ANY_NODES = 2**31 - 1


def admit(
    network: Network,
    weight: Float[np.ndarray, " ue"],
    effort: Effort,
    preference: Float[np.ndarray, " link"] | None = None,
) -> tuple[Choice, bool]:
    """Each UE's link or NOBODY, and whether no other choice is proven to serve more weight.

    Among choices of the same weight, one with a high total `preference` is sought.
    """
    choice = repaired(network, network.best(-network.share), np.zeros(len(network.ue)), effort)
    if network.fits(choice):
        return choice, True
    scale, weight = float(weight.mean()), weight / weight.mean()
    cheapest_first = np.argsort(np.minimum.reduceat(network.share, network.first) / weight)
    choice = in_turn(network, cheapest_first, lambda links, _: -network.share[links], weight)
    if preference is not None:
        keenest_first = np.argsort(-np.maximum.reduceat(preference, network.first), kind="stable")
        liking = preference - network.share
        keen = in_turn(network, keenest_first, lambda links, _: liking[links], weight)
        choice = max(keen, choice, key=lambda own: _served(weight, own))
    contested = _settle_uncontested(network, choice)
    best = Incumbent(choice, value=_served(weight, choice), bound=float(weight.sum()))
    effort.monitor.follow("admission", best, scale.__mul__, lambda bound, own: 1 - own / bound)

    proving = effort if preference is None else effort.within(0.75 * effort.left)
    exact = proving.to(_EXACT)
    _branch(network, contested, weight, best, exact, 1)
    _grow_core(network, weight, best, exact)
    _branch(network, contested, weight, best, exact, effort.tuning.admission_nodes)
    # Where weights differ, the last digits of a proof can take for ever. Then the gap suffices.
    _branch(network, contested, weight, best, proving, _ANY_NODES)
    assert best.choice is not None
    if preference is not None and not effort.over():
        _prefer(network, contested, weight, preference, best.choice, effort)
    return best.choice, best.settled(effort)


def _served(weight: np.ndarray, choice: Choice) -> float:
    return float(weight @ (choice != NOBODY))


def _settle_uncontested(network: Network, choice: Choice) -> Links:
    """Fill each server that can hold all its remaining UEs. Returns the links of the others."""
    links = np.arange(len(network.ue))
    while len(roomy := links[(network.bandwidth_used(links) <= FULL)[network.server[links]]]):
        choice[network.ue[roomy]] = roomy
        links = links[~np.isin(network.ue[links], network.ue[roomy])]
    return links


def _branch(
    network: Network,
    links: Links,
    weight: np.ndarray,
    best: Incumbent,
    effort: Effort,
    nodes: int,
    *,
    first_gain: bool = False,
) -> None:
    """Improve `best` among the UEs of `links`, which share no server with the others."""
    if best.done(effort) or not len(links):
        return
    assert best.choice is not None
    others, values = best.choice.copy(), weight[network.ue[links]]
    others[network.ue[links]] = NOBODY
    offset, start = _served(weight, others), 1.0 * np.isin(links, best.choice)
    # With equal weights, a choice serves a whole number.
    step = 1 if np.ptp(weight) < _EXACT else _EXACT / 4

    def take(answer: MilpResult) -> None:
        best.tighten(max(offset + float(np.floor(answer.bound / step + 1e-6)) * step, best.value))
        if answer.taken is not None:
            choice = others.copy()
            choice[network.ue[links[answer.taken]]] = links[answer.taken]
            best.offer(choice, best.capacity, _served(weight, choice))

    model = AssociationModel(network, links, values, optional=True)
    target = best.value + 1e-6 if first_gain else best.bound - effort.tolerance
    model.set(mip_max_nodes=nodes, objective_target=target - offset)
    model.solve(effort.to(max(effort.tolerance / 2, 0.99 * step)), start, take)


def _grow_core(network: Network, weight: np.ndarray, best: Incumbent, effort: Effort) -> None:
    """Lower the bound of `best`, for as long as the core leaves out most of the UEs."""
    assert best.choice is not None
    core, nodes = np.zeros(network.servers, bool), effort.tuning.admission_nodes
    confined = best.choice == NOBODY
    while not best.done(effort):
        core[network.server[confined[network.ue]]] = True
        confined = np.logical_and.reduceat(core[network.server], network.first)
        if confined.mean() > effort.tuning.admission_core:
            return
        relaxed = Incumbent(best.choice, value=best.value, bound=best.bound)
        links = np.flatnonzero(confined[network.ue])
        _branch(network, links, weight, relaxed, effort, nodes, first_gain=True)
        best.tighten(relaxed.bound)
        if relaxed.value <= best.value:
            return
        # The core can serve more if the others make way. Those that are in the way join it.
        assert relaxed.choice is not None
        served = relaxed.choice != NOBODY
        over = network.bandwidth_used(relaxed.choice[served]) > FULL
        best.offer(relaxed.choice, best.capacity, relaxed.value if not over.any() else -np.inf)
        confined = served & over[network.server[relaxed.choice]] | (best.choice == NOBODY)


def _prefer(
    network: Network,
    links: Links,
    weight: np.ndarray,
    preference: np.ndarray,
    choice: Choice,
    effort: Effort,
) -> None:
    """Raise the `preference` of `choice` on these links, at no loss of weight."""
    values, start = weight[network.ue[links]], 1.0 * np.isin(links, choice)
    model = AssociationModel(network, links, preference[links], optional=True)
    least = float(values @ start) - _EXACT
    model.add_rows(0 * links, np.arange(len(links)), values, np.array([np.inf]), least)
    model.set(mip_max_nodes=effort.tuning.admission_nodes)
    taken = model.solve(effort.to(0.5), start).taken
    if taken is not None and values[taken].sum() >= least:
        choice[network.ue[links]] = NOBODY
        choice[network.ue[links[taken]]] = links[taken]
