"""Close the gap that prices and rounding leave where servers hold few UEs.

Annealing improves the plan and columns improve the bound, in rounds of doubling work. Columns only
price the bandwidth, so where that binds, branching on single links is often far quicker: it gets a
share of each round too. The work is counted in turns and nodes, not in seconds, so a solve with
more time passes through the same plans.
"""

from collections.abc import Callable

import numpy as np

from fredi_jax.solvers.common.branching.columns import ColumnGeneration
from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.annealing import Estimate, anneal
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import Network, Search
from fredi_jax.solvers.common.pricing.prices import PriceBound, count_bounds

# With more UEs for each server, prices bound tightly and branching on single links is quicker.
_MOST_UES_A_SERVER = 24
# A turn of annealing solves an assignment problem with a row and a column for each server.
_MOST_SERVERS = 2000
_ROUNDS, _ROUNDS_WITHOUT_COLUMNS = 12, 6
_FIRST_TURNS, _FIRST_WIDTH = 150, 16
# A model with more binaries waits for a round that is as long as its first relaxation.
_FIRST_BINARIES, _FIRST_NODES = 2000, 200
# If the UEs differ and at most this share of the servers lack bandwidth, columns are quicker on all
# but small models.
_SHORT_SERVERS, _MOST_BINARIES_BESIDE_COLUMNS = 0.25, 200
# A first branching takes as long as this many rounds of annealing if the tables are large, or if
# many servers each have many sets of nearly one value, as under a smooth demand.
_ROUNDS_BEFORE_SLOW_BRANCHING, _FEW_SERVERS = 4, 12
# The rounds take turns in how hot they begin. Of 0.05 to 6, these did best on drawn networks.
_HEATS = (2.0, 6.0)
# Where exact values need more cells than this for each turn, an estimate does most of the turns.
_QUICK_CELLS, _ESTIMATED_TURNS = 150_000, 8


def is_sparse(network: Network) -> bool:
    """Whether servers hold so few UEs that `refine` pays."""
    few = network.ues <= _MOST_UES_A_SERVER * network.servers
    return few and not network.small and 1 < network.servers <= _MOST_SERVERS


def ensure_fit(
    network: Network, demand: Demand, priced: PriceBound, search: Search, effort: Effort
) -> None:
    """If rounding found no association within the bandwidth, find one or prove there is none."""
    if search.choice is not None or search.settled(effort) or effort.over():
        return
    links = np.arange(len(network.ue))
    model = AssociationModel(network, links, priced.surplus - priced.ue_price[network.ue])
    model.set(mip_max_improving_sols=1)
    answer = model.solve(effort)
    if answer.taken is not None:
        search.offer(answer.taken, *demand.split(network, answer.taken))
    elif answer.bound == -np.inf:
        search.tighten(-np.inf)


def tighten_by_counts(
    network: Network, demand: Demand, priced: PriceBound, search: Search, effort: Effort
) -> None:
    """Lower the bound where many servers have the same capacity."""
    if 2 * len(np.unique(network.capacity)) <= network.servers:
        for counted in count_bounds(network, demand, priced, effort):
            search.tighten(counted.bound)
            if search.settled(effort):
                return


def refine(
    network: Network,
    demand: Demand,
    priced: PriceBound,
    search: Search,
    effort: Effort,
    branch: Callable[[int, int], None],
    *,
    alike: bool = False,
) -> None:
    """Improve `search` from both sides. If a gap remains after all rounds, the caller branches.

    `branch` gets the most binaries and nodes that a branching on single links may have. `alike`
    says that the UEs are of so few kinds that it need only find how many of each a server has.
    """

    def done() -> bool:
        return search.settled(effort) or effort.over()

    if not is_sparse(network):
        return
    ensure_fit(network, demand, priced, search, effort)
    if search.choice is None or done():
        return
    tighten_by_counts(network, demand, priced, search, effort)
    valuation = demand.valuation(network, priced.capacity_price)
    columns = valuation and ColumnGeneration.of(network, demand, valuation, priced)
    quick = valuation is not None and valuation.start.shape[1] * network.ues <= _QUICK_CELLS
    estimate = Estimate.of(network, demand, priced.capacity_price)
    slow_branching = not quick or (demand.smooth and network.servers > _FEW_SERVERS)
    delay = _ROUNDS_BEFORE_SLOW_BRANCHING if slow_branching else 0
    links_first = alike or np.mean(priced.bandwidth_price > 0) > _SHORT_SERVERS
    for index in range(_ROUNDS if columns else _ROUNDS_WITHOUT_COLUMNS):
        if not done():
            binaries = _FIRST_BINARIES << index if links_first else _MOST_BINARIES_BESIDE_COLUMNS
            branch(binaries, _FIRST_NODES << index)
        turns, heat = _FIRST_TURNS << index, _HEATS[index % len(_HEATS)]
        if not quick:
            anneal(network, demand, estimate.unions, 2 * turns, heat, search, effort)
            turns, heat = 2 * turns // _ESTIMATED_TURNS, heat / 100
        if valuation:
            anneal(network, demand, valuation.unions, turns, heat, search, effort)
        if columns and (quick or index >= delay) and not done():
            width = _FIRST_WIDTH << max(index - delay, 0)
            converged = columns.generate(16 * _FIRST_WIDTH << index, search, effort)
            if converged and index >= delay and not done():
                columns.branch(width, search, effort)
        if done():
            return
