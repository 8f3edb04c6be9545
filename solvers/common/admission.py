"""The most UEs by weight that the servers' bandwidth allows: a generalised assignment problem."""

import math
from collections.abc import Iterator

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
    contested = _settle_uncontested(network, choice)
    whole = Incumbent(value=float(weight[choice != NOBODY].sum()), bound=float(weight.sum()))
    effort.monitor.follow("admission", whole, scale.__mul__, lambda top, own: 1 - own / top)
    proven = True
    for links in _districts(network, contested):
        proven &= _admit_district(network, links, weight, choice, whole, effort)
        if preference is not None and not effort.over():
            _prefer(network, links, weight, preference, choice, effort)
    return choice, proven


def _settle_uncontested(network: Network, choice: Choice) -> Links:
    """Fill each server that can hold all its remaining UEs. Returns the links of the others."""
    links = np.arange(len(network.ue))
    while len(roomy := links[(network.bandwidth_used(links) <= FULL)[network.server[links]]]):
        choice[network.ue[roomy]] = roomy
        links = links[~np.isin(network.ue[links], network.ue[roomy])]
    return links


def _districts(network: Network, links: Links) -> Iterator[Links]:
    """`links` in parts that share no UE and no server, the smallest first."""
    from scipy.sparse import coo_array, csgraph

    nodes, ends = (
        network.ues + network.servers,
        (network.ue[links], network.ues + network.server[links]),
    )
    graph = coo_array((np.ones(len(links)), ends), (nodes, nodes))
    district = csgraph.connected_components(graph, directed=False)[1][network.ue[links]]
    labels, sizes = np.unique(district, return_counts=True)
    return (links[district == label] for label in labels[np.argsort(sizes, kind="stable")])


def _admit_district(
    network: Network,
    links: Links,
    weight: np.ndarray,
    choice: Choice,
    whole: Incumbent,
    effort: Effort,
) -> bool:
    """Improve `choice` on these links, and the `whole` with it. Returns whether it is proven."""
    ues, values = np.unique(network.ue[links]), weight[network.ue[links]]
    own = Incumbent(
        value=float(weight[ues] @ (choice[ues] != NOBODY)), bound=float(weight[ues].sum())
    )
    others = whole.value - own.value, whole.bound - own.bound

    def take(answer: MilpResult) -> None:
        own.tighten(max(answer.bound, own.value))
        if answer.taken is not None and values[answer.taken].sum() > own.value:
            own.value, choice[ues] = float(values[answer.taken].sum()), NOBODY
            choice[network.ue[links[answer.taken]]] = links[answer.taken]
        whole.value, whole.bound = others[0] + own.value, others[1] + own.bound

    # Where weights differ, the last digits of a proof can take for ever. Then the gap suffices.
    loose = effort.to(max(effort.tolerance / network.ues * len(ues), _EXACT))
    for phase, nodes in ((effort.to(_EXACT), effort.tuning.admission_nodes), (loose, math.inf)):
        if not own.done(phase):
            model = AssociationModel(network, links, values, optional=True)
            model.set(mip_max_nodes=int(min(nodes, 2**31 - 1)))
            model.solve(phase.to(phase.tolerance / 2), 1.0 * np.isin(links, choice), take)
    return own.settled(loose)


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
    model, columns = (
        AssociationModel(network, links, preference[links], optional=True),
        np.arange(len(links)),
    )
    least = float(values @ start) - _EXACT
    model.add_rows(0 * columns, columns, values, np.array([np.inf]), least)
    model.set(mip_max_nodes=effort.tuning.admission_nodes)
    taken = model.solve(effort.to(0.5), start).taken
    if taken is not None and values[taken].sum() >= least:
        choice[network.ue[links]] = NOBODY
        choice[network.ue[links[taken]]] = links[taken]
