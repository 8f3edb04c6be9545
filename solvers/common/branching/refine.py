"""Close the gap that prices and rounding leave where servers hold few UEs.

Annealing improves the plan and columns improve the bound, in rounds of doubling work. Columns only
price the bandwidth, so where that binds, branching on single links is often far quicker: it gets a
share of each round too. The work is counted in turns and nodes, not in seconds, so a solve with
more time passes through the same plans.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fredi_jax.solvers.common.branching.columns import ColumnGeneration
from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.annealing import Estimate, anneal
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound, count_bounds
from fredi_jax.solvers.common.tuning import Schedule, Tuning


def is_sparse(network: Network, tuning: Tuning) -> bool:
    """Whether servers hold so few UEs that `refine` pays."""
    few = network.ues <= tuning.schedule.most_ues_a_server * network.servers
    return (
        few and not network.is_small(tuning) and 1 < network.servers <= tuning.schedule.most_servers
    )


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


class _Round(NamedTuple):
    """The work of one round, in the order in which it is done. A step with 0 is left out."""

    binaries: int  # the largest model that is branched on by links
    nodes: int
    estimated_turns: int
    estimated_heat: float
    turns: int
    heat: float
    generating_width: int
    branching_width: int


def _rounds(
    schedule: Schedule, count: int, *, links_first: bool, quick: bool, slow_branching: bool
) -> Iterator[_Round]:
    wait = schedule.slow_branching if slow_branching else 0
    for index in range(count):
        turns, heat = schedule.turns << index, schedule.heats[index % len(schedule.heats)]
        yield _Round(
            binaries=schedule.binaries << index
            if links_first
            else schedule.binaries_beside_columns,
            nodes=schedule.nodes << index,
            estimated_turns=0 if quick else 2 * turns,
            estimated_heat=heat,
            turns=turns if quick else 2 * turns // schedule.estimated_turns,
            heat=heat if quick else heat / 100,
            generating_width=16 * schedule.width << index if quick or index >= wait else 0,
            branching_width=schedule.width << (index - wait) if index >= wait else 0,
        )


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
    columns = valuation and ColumnGeneration.of(
        network, demand, valuation, priced, effort.tuning.columns
    )
    estimate = Estimate.of(network, demand, priced.capacity_price)
    quick = valuation is not None and valuation.start.shape[1] * network.ues <= schedule.quick_cells
    for work in _rounds(
        schedule,
        schedule.rounds if columns else schedule.rounds_without_columns,
        links_first=alike or bool(np.mean(priced.bandwidth_price > 0) > schedule.short_servers),
        quick=quick,
        slow_branching=not quick or (demand.smooth and network.servers > schedule.few_servers),
    ):
        if incumbent.done(effort):
            return
        branch(work.binaries, work.nodes)
        if work.estimated_turns:
            turns, heat = work.estimated_turns, work.estimated_heat
            anneal(network, demand, estimate.unions, turns, heat, incumbent, effort)
        if valuation:
            anneal(network, demand, valuation.unions, work.turns, work.heat, incumbent, effort)
        if columns and work.generating_width and not incumbent.done(effort):
            converged = columns.generate(work.generating_width, incumbent, effort)
            if converged and work.branching_width and not incumbent.done(effort):
                columns.branch(work.branching_width, incumbent, effort)
