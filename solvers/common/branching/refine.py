"""Close the gap that prices and rounding leave where servers hold few UEs.

Annealing improves the plan and columns improve the bound, in rounds of doubling work. Columns only
price the bandwidth, so where that binds, branching on single links is often far quicker: it gets a
share of each round too. The work is counted in turns and nodes, not in seconds, so a solve with
more time passes through the same plans.
"""

from collections.abc import Callable

import numpy as np

from fredi_jax.solvers.common.branching.columns import ColumnGeneration, fits_memory
from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.annealing import Estimate, anneal
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound, count_bounds
from fredi_jax.solvers.common.tuning import Tuning


def is_sparse(network: Network, tuning: Tuning) -> bool:
    """Whether servers hold so few UEs that `refine` pays."""
    few = network.ues <= tuning.schedule.most_ues_a_server * network.servers
    several = 1 < network.servers <= tuning.schedule.most_servers
    return few and several and not network.is_small(tuning)


def ensure_fit(
    network: Network, demand: Demand, priced: PriceBound, incumbent: Incumbent, effort: Effort
) -> None:
    """If rounding found no association within the bandwidth, find one or prove there is none."""
    if incumbent.choice is not None or incumbent.done(effort):
        return
    links = np.arange(len(network.ue))
    model = AssociationModel(network, links, priced.surplus - priced.ue_price[network.ue])
    model.set(mip_max_improving_sols=1)
    answer = model.solve(effort)
    if answer.taken is not None:
        incumbent.offer(answer.taken, *demand.split(network, answer.taken))
    elif answer.bound == -np.inf:
        incumbent.tighten(-np.inf)


def tighten_by_counts(
    network: Network, demand: Demand, priced: PriceBound, incumbent: Incumbent, effort: Effort
) -> None:
    """Lower the bound where many servers have the same capacity."""
    if 2 * len(np.unique(network.capacity)) <= network.servers:
        for counted in count_bounds(network, demand, priced, effort):
            incumbent.tighten(counted.bound)
            if incumbent.settled(effort):
                return


def refine(
    network: Network,
    demand: Demand,
    priced: PriceBound,
    incumbent: Incumbent,
    effort: Effort,
    branch: Callable[[int, int], None],
    *,
    alike: bool = False,
) -> None:
    """Improve `incumbent` from both sides. If a gap remains after all rounds, the caller branches.

    `branch` gets the most binaries and nodes that a branching on single links may have. `alike`
    says that the UEs are of so few kinds that it need only find how many of each a server has.
    """
    if not is_sparse(network, effort.tuning):
        return
    ensure_fit(network, demand, priced, incumbent, effort)
    if incumbent.choice is None or incumbent.done(effort):
        return
    tighten_by_counts(network, demand, priced, incumbent, effort)

    schedule, valuation = effort.tuning.schedule, demand.valuation(network, priced.capacity_price)
    columns = None
    if valuation and fits_memory(network, valuation, effort.tuning.columns):
        columns = ColumnGeneration(network, demand, valuation, priced, effort.tuning.columns)
    estimate = Estimate.of(network, demand, priced.capacity_price)
    quick = valuation is not None and valuation.start.shape[1] * network.ues <= schedule.quick_cells
    links_first = alike or np.mean(priced.bandwidth_price > 0) > schedule.short_servers
    slow = not quick or (demand.smooth and network.servers > schedule.few_servers)
    wait = schedule.slow_branching if slow else 0  # rounds without a branching over columns
    for index in range(schedule.rounds if columns else schedule.rounds_without_columns):
        if incumbent.done(effort):
            return
        binaries = schedule.binaries << index if links_first else schedule.binaries_beside_columns
        branch(binaries, schedule.nodes << index)

        turns, heat = schedule.turns << index, schedule.heats[index % len(schedule.heats)]
        if not quick:  # the estimate does the annealing, and exact values only polish
            anneal(network, demand, estimate.unions, 2 * turns, heat, incumbent, effort)
            turns, heat = 2 * turns // schedule.estimated_turns, heat / 100
        if valuation:
            anneal(network, demand, valuation.unions, turns, heat, incumbent, effort)

        if columns and (quick or index >= wait) and not incumbent.done(effort):
            converged = columns.generate(16 * schedule.width << index, incumbent, effort)
            if converged and index >= wait and not incumbent.done(effort):
                columns.branch(schedule.width << (index - wait), incumbent, effort)
