"""The methods that search (FREDI's two stages, the joint problem, the highest total), and the
figures of a plan whose method gives none that hold."""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from fredi_jax._search.question.capacity import whole
from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers._allocate import stage_a
from fredi_jax.solvers._keeping import from_start, spare_handovers
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Incumbent
from fredi_jax.solvers.joint import search as _joint
from fredi_jax.solvers.joint.envelope import jain_envelope
from fredi_jax.solvers.joint.knapsack import Options
from fredi_jax.solvers.joint.worth import Utility, Worth, at_capacity
from fredi_jax.solvers.results.welfare import Welfare

# The envelope is an extra. It gets this long, or a quarter of what a time limit leaves.
_ENVELOPE_SECONDS = 5
# The gap of the proportionally fair plan that another α starts from. Its tolerance is at most 1,
# which still proves that as few UEs as possible go without.
_ROUGH_GAP = 0.02
_LEAST_SHRINK, _ROUNDING = 0.1, 1e-8

_log = logging.getLogger(__name__)


def fredi(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """Stage A, and then each UE's best thresholds."""
    worth = Worth.logarithm(problem.weight, utility)
    options = Options.of(worth.table, whole(problem.cap))
    # The bound comes first, as Stage A may use all the time that is left.
    bound = _joint.upper_bound(problem.in_whole_events, options, effort.within(effort.left / 4))
    first = stage_a(problem, effort)
    solution = problem.solution(first, effort)
    theorem = _theorem_bound(problem, utility, first.bound)
    bound = min(bound, max(theorem, worth.floor))
    found = Incumbent(first.choice, first.capacity, worth.total(first.capacity), bound)
    figures = _fair_figures(worth, found, theorem) if problem.call.fairness == 1 else {}
    return replace(solution, figures=figures)


def joint(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """The paper's P0, from Stage A's association."""
    first = stage_a(problem, effort, then_joint=True)
    start = problem.solution(first, effort)
    network, worth = problem.in_whole_events, Worth.logarithm(problem.weight, utility)
    options = Options.of(worth.table, whole(problem.cap))
    theorem = _theorem_bound(problem, utility, first.bound)
    found = _rescored(start, worth, options)
    found.tighten(max(theorem, worth.floor))
    if problem.call.fairness != 1:
        rough = effort.to(min(_ROUGH_GAP * network.ues, 1)).within(effort.left / 4)
        _joint.solve(network, options, found, rough)
        return _alpha_fair(problem, utility, found, worth.objective(found.bound), effort)
    effort.monitor.follow("joint", found, worth.objective, Welfare(problem.weight).gap)
    from_start(_joint.solve, problem, network, options, found, effort)
    spare_handovers(problem, network, options, found, effort)
    return replace(problem.solution(found, effort), figures=_fair_figures(worth, found, theorem))


def _rescored(plan: Solution | Incumbent, worth: Worth, options: Options) -> Incumbent:
    """`plan` under another worth, with the least capacity that gives each UE the same."""
    enough = np.where(options.size <= whole(plan.capacity)[:, None], options.size, 0).max(1)
    return Incumbent(plan.choice, enough, worth.total(enough))


def _fair_figures(worth: Worth, found: Incumbent, theorem: float) -> dict[str, float]:
    objective, most = worth.objective(found.value), worth.scale * theorem
    return {
        "objective": objective,
        "bound": max(worth.objective(found.bound), objective),
        "theorem_gap": most - objective if most > objective else 0.0,
    }


def _theorem_bound(problem: Problem, utility: Utility, stage_a_bound: float) -> float:
    """Theorem 1: no UE gets more than its best utility per event times its capacity R.

    So Σ ρ ln U is at most Stage A's bound on Σ ρ ln R, plus Σ ρ ln(best utility per event). That
    ratio is read off the curves, so the bound also holds on guarded and rescaled ones.
    """
    if utility[:, 0].any():
        return math.inf
    per_event = (utility[:, 1:] / np.arange(1, utility.shape[1])).max(1)
    with np.errstate(divide="ignore"):
        return stage_a_bound + float(problem.weight @ np.log(per_event) / problem.weight.mean())


def _alpha_fair(
    problem: Problem, utility: Utility, found: Incumbent, log_bound: float, effort: Effort
) -> Solution:
    """Improve the plan `found`, given a bound on Σ ρ ln U.

    Powers of utilities span many orders of magnitude, so the worth is scaled to the plan at hand,
    and again if a much better one turns up.
    """
    network, welfare = problem.in_whole_events, Welfare(problem.weight, problem.call.fairness)
    power, ues = 1 - problem.call.fairness, network.ues
    tolerance = ues * math.expm1(min(power * problem.call.tolerance, 100)) / power
    while True:
        worth = Worth.of(welfare, utility, at_capacity(utility, found.capacity))
        options = Options.of(worth.table, whole(problem.cap))
        found = _rescored(found, worth, options)
        before = found.value
        effort.monitor.follow("joint", found, worth.objective, welfare.gap)
        from_start(_joint.solve, problem, network, options, found, effort.to(tolerance))
        # The plan has moved, and a gap is now this many times the tolerance that it was.
        shrink = 1 + power * (found.value - before) / ues
        if shrink < _LEAST_SHRINK:  # so far that rounding may hide a better one
            found.bound = max(found.bound, found.value + _ROUNDING * ues)
        moved = effort.to(tolerance * shrink * (shrink >= _LEAST_SHRINK))
        if found.value <= before + 1e-12 * ues or found.done(moved):
            break
    spare_handovers(problem, network, options, found, moved)
    objective = welfare.value(at_capacity(utility, found.capacity))
    if objective > -math.inf:
        bound = objective + worth.scale * max(found.bound - found.value, 0)
    else:
        bound = -math.inf if log_bound == -math.inf else worth.objective(found.bound)
    proven = found.settled(moved) and welfare.gap(bound, objective) < math.inf
    figures = {"objective": objective, "bound": bound}
    return replace(problem.solution(found, moved), proven=proven, figures=figures)


def total_utility(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """The highest Σ U. Weights play no part, but the gap is still over Σ ρ."""
    network, options = problem.in_whole_events, Options.of(utility, whole(problem.cap))
    found, effort = Incumbent(), effort.to(min(float(problem.weight.mean()), 1) * effort.tolerance)
    effort.monitor.follow("sum-utility", found, float, Welfare(problem.weight, None).gap)
    from_start(_joint.solve, problem, network, options, found, effort)
    spare_handovers(problem, network, options, found, effort)
    solution = problem.solution(found, effort)
    effort.monitor.phase = "Jain envelope"
    extra = effort.within(_ENVELOPE_SECONDS if effort.left == math.inf else effort.left / 4)
    envelope = jain_envelope(network, options, found, extra.to(1e-7 * network.ues))
    if envelope is None and found.value > 0 and not effort.monitor.interrupted:
        _log.info("The Jain envelope was not proven in time. A longer time limit may settle it.")
    figures = {"objective": found.value, "bound": max(found.bound, found.value)}
    return replace(solution, figures=figures | {"jain_envelope": envelope})


def judge(
    problem: Problem, welfare: Welfare, utility: Utility, capacity: np.ndarray, effort: Effort
) -> dict[str, Any]:
    """The `objective` of any capacities, and a `bound` on all plans that takes no branching."""
    own = at_capacity(utility, capacity)
    objective, worth = welfare.value(own), Worth.of(welfare, utility, own)
    network, options = problem.in_whole_events, Options.of(worth.table, whole(problem.cap))
    if problem.call.quick_bound:
        total = _joint.pool(network, options).bound
    else:
        total = _joint.upper_bound(network, options, effort)
    # Far above a poor plan, the total and the offset nearly cancel. A bound must round upwards.
    total += 1e-12 * abs(worth.offset)
    return {"objective": objective, "bound": max(worth.objective(total), objective)}


def tested(problem: Problem, forecast: Solution, welfare: Welfare, utility: Utility) -> Solution:
    """Finish a solution that was chosen on the forecast of guarded curves.

    The guarantee holds at any capacity that was chosen without looking at the tested events. So
    each server's spare capacity, which helps pairs to pass their tests, is shared out first, and
    only then is the plan scored on the tested pairs.
    """
    network, caps, capacity = problem.network, whole(problem.cap), 1.0 * whole(forecast.capacity)
    for ues, supply in zip(network.members(forecast.choice), network.capacity, strict=True):
        if len(ues):
            spare = max(whole(min(supply, caps[ues].sum())) - capacity[ues].sum(), 0)
            extra = water_fill(problem.weight[ues], caps[ues] - capacity[ues], spare)
            capacity[ues] += np.diff(whole(np.cumsum(extra)), prepend=0)  # whole events, none lost
    objective, bound = welfare.value(at_capacity(utility, capacity)), welfare.value(utility.max(1))
    return replace(forecast, capacity=capacity, figures={"objective": objective, "bound": bound})
