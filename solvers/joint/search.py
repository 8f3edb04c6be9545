"""The paper's P0 on known response curves: one server and one capacity for each UE."""

import logging

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax.solvers.common.local_search import Tables, improve
from fredi_jax.solvers.common.milp import AssociationModel
from fredi_jax.solvers.common.network import Choice, Effort, Network, Search
from fredi_jax.solvers.common.prices import Quote, quotes
from fredi_jax.solvers.common.rounding import price_and_round
from fredi_jax.solvers.joint.menu import Menu, Packing
from fredi_jax.solvers.joint.subsets import solve_small

_SLOW_COLUMNS = 20_000

_log = logging.getLogger(__name__)


def pool(network: Network, menu: Menu) -> Packing:
    """The best capacities if all servers were one. Its bound holds for every association."""
    return menu.pack(np.arange(network.ues), network.pooled_capacity)


def upper_bound(network: Network, menu: Menu, effort: Effort) -> float:
    """The lowest bound that needs no branching."""
    if small := solve_small(network, menu):
        return small.bound
    pooled = pool(network, menu)
    bound = pooled.bound
    for quote in quotes(network, menu, pooled.price, effort):
        bound = min(bound, quote.bound)
        if quote.fractional_value >= bound - effort.tolerance:
            break
    return bound


def solve(network: Network, menu: Menu, search: Search, effort: Effort) -> None:
    """Improve `search` until it is settled or time is up. Each step runs only if a gap remains."""
    if small := solve_small(network, menu):
        search.tighten(small.bound)
        if small.choice is not None:
            search.offer(small.choice, small.capacity, small.value)
        return
    pooled = pool(network, menu)
    search.tighten(pooled.bound)
    if search.choice is not None:
        search.offer(search.choice, *menu.split(network, search.choice))
    if search.settled(effort):
        return
    quote = price_and_round(network, menu, pooled.price, search, effort)
    reachable = pooled.value <= search.bound + effort.tolerance
    if not search.settled(effort) and search.choice is not None and reachable:
        choice = house(network, menu, pooled, search.choice, effort)
        search.offer(choice, *menu.split(network, choice))
    if not search.settled(effort) and effort.left:
        _branch(network, menu, quote, search, effort)


def house(network: Network, menu: Menu, pooled: Packing, start: Choice, effort: Effort) -> Choice:
    """Move and swap UEs so that the servers hold the pooled capacities, or nearly."""
    size = menu.size[network.ue, pooled.option[network.ue]]
    # A server is worth min(0, its capacity − its load).
    tables = Tables(np.outer(network.capacity, [0, 1]), np.outer(-size, [0, 1]))
    choice = improve(network, tables, start, np.zeros(len(size)), 0, Effort(0, effort.left))
    return choice if network.fits(choice) else start


def contenders(
    network: Network, menu: Menu, quote: Quote, value: float
) -> Bool[np.ndarray, "link option"]:
    """The options that a plan worth at least `value` can use.

    A plan falls short of the quote's bound by at least what each UE loses at the quote's prices.
    """
    market, size = quote.market, menu.size[network.ue]
    surplus = menu.value[network.ue] - market.capacity_price[network.server, None] * size
    surplus -= (market.bandwidth_price[network.server] * network.share)[:, None]
    loss = np.maximum.reduceat(quote.surplus, network.first)[network.ue, None] - surplus
    fitting = np.isfinite(loss) & (size <= network.capacity[network.server, None])
    return fitting & (loss <= quote.bound - value + 1e-9 * (network.ues + abs(quote.bound)))


class MenuModel(AssociationModel):
    """The MILP with a binary for each allowed option on each link, each worth its `values`."""

    def __init__(
        self,
        network: Network,
        menu: Menu,
        allowed: Bool[np.ndarray, "link option"],
        values: Float[np.ndarray, "ue option"],
    ) -> None:
        links, options = np.nonzero(allowed)
        self.slots = network.ue[links], options
        self.sizes = menu.size[self.slots]
        super().__init__(network, links, values[self.slots])
        self.add_rows(network.server[links], np.arange(len(links)), self.sizes, network.capacity)

    def start(self, search: Search) -> np.ndarray | None:
        """The values of all columns for the best plan so far."""
        if search.choice is None:
            return None
        ue = self.slots[0]
        return 1.0 * ((search.choice[ue] == self.links) & (search.capacity[ue] == self.sizes))


def _branch(network: Network, menu: Menu, quote: Quote, search: Search, effort: Effort) -> None:
    model = MenuModel(network, menu, contenders(network, menu, quote, search.value), menu.value)
    if len(model.links) > _SLOW_COLUMNS and effort.left == np.inf:
        _log.info("Branching to close the gap. This can be slow; a time limit or wider gap helps.")
    model.set(objective_target=search.bound - effort.tolerance, presolve="off")
    answer = model.solve(effort, model.start(search))
    if answer.taken is not None:
        value = float(menu.value[model.slots][answer.taken].sum())
        search.offer(model.links[answer.taken], model.sizes[answer.taken], value)
    search.tighten(max(answer.bound, search.value))
