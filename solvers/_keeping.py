"""A solve that starts from a known association, and then hands over as few UEs as it can."""

from collections.abc import Callable

from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers.common.branching.refine import is_sparse, tighten_by_counts
from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.annealing import Estimate
from fredi_jax.solvers.common.local_search.handovers import Handovers
from fredi_jax.solvers.common.local_search.moves import improve
from fredi_jax.solvers.common.network import Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import lowest_bound
from fredi_jax.solvers.common.pricing.rounding import price_tables

_SOLVERS_SHARE = 0.75  # of a time limit; the rest is for the handovers


def from_start(
    solve: Callable[..., None],
    problem: Problem,
    network: Network,
    demand: Demand,
    incumbent: Incumbent,
    effort: Effort,
) -> None:
    """Call `solve(network, demand, incumbent, effort)` from the problem's start, if it has one."""
    if problem.start is not None:
        incumbent.offer(problem.start, *demand.split(network, problem.start))
    if problem.packed and problem.start is not None:  # rounded prices seldom fit such servers
        priced = lowest_bound(network, demand, effort)
        tables = price_tables(network, demand, priced.capacity_price)
        choice = improve(network, tables, problem.start, priced.surplus, priced.bound, effort)
        if network.fits(choice):
            incumbent.offer(choice, *demand.split(network, choice))
    if problem.stays is not None:
        effort = effort.within(_SOLVERS_SHARE * effort.left)
    solve(network, demand, incumbent, effort)


def spare_handovers(
    problem: Problem, network: Network, demand: Demand, incumbent: Incumbent, effort: Effort
) -> None:
    """Spend what is left of the gap on keeping UEs at their previous servers."""
    if problem.stays is None or incumbent.choice is None:
        return
    # A solve that was cut short may lose the gap once more.
    top = incumbent.bound if incumbent.settled(effort) else incumbent.value
    target = min(top - effort.tolerance * (1 - 1e-6), incumbent.value)
    handovers = Handovers(network, demand, problem.stays, incumbent, target)
    start = incumbent.choice if problem.start is None else problem.start
    if not handovers.count() or (handovers.consider(start) and not handovers.count()):
        return

    effort.monitor.phase = "handovers"
    priced = lowest_bound(network, demand, effort)
    # The solve ended with the first bound that sufficed. A lower one leaves more choice.
    bounded = Incumbent(value=incumbent.value, bound=min(incumbent.bound, priced.bound))
    if few := is_sparse(network, effort.tuning) or network.is_small(effort.tuning):
        tighten_by_counts(network, demand, priced, bounded, effort.to(0))
    incumbent.tighten(bounded.bound)
    handovers.target = min(target, incumbent.bound - effort.tolerance * (1 - 1e-6))

    handovers.consider(start)
    tables = price_tables(network, demand, priced.capacity_price)
    handovers.climb(start, tables, priced.surplus, effort)
    if few and handovers.count():
        handovers.relabel()
        valuation = demand.valuation(network, priced.capacity_price)
        unions = (valuation or Estimate.of(network, demand, priced.capacity_price)).unions
        handovers.walk(start, unions, 0, effort)
        handovers.walk(incumbent.choice, unions, 1, effort)
