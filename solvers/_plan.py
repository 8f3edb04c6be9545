"""`plan`: servers, resources and thresholds together, by one of the `METHODS`."""

from collections.abc import Callable
from typing import Any

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.grid import DEFAULT_STEP, GridLike
from fredi_jax.solvers import _fields
from fredi_jax.solvers._advice import advised
from fredi_jax.solvers._call import Call, told
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers._given import previous_servers, scenario_of
from fredi_jax.solvers._methods import METHODS
from fredi_jax.solvers._optimisers import judge, tested
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.effort import Effort, Progress
from fredi_jax.solvers.common.reasons import NoSolution
from fredi_jax.solvers.results.check import verify
from fredi_jax.solvers.results.result import Allocation, Plan
from fredi_jax.solvers.results.welfare import Welfare
from fredi_jax.solvers.stage_a.back_ends import BACK_ENDS


def plan(
    scenario: Scenario,
    *,
    method: str = "fredi",
    step: float | None = DEFAULT_STEP,
    objective: str = "tpr",
    prevalence: float | None = None,
    min_tpr: float | None = None,
    max_fpr: float | None = None,
    min_saving: float | None = None,
    confidence: float | None = None,
    simultaneous: bool = False,
    max_overflow: float | None = None,
    outage: float | None = None,
    solver: str = "auto",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    grid: GridLike = None,
    fairness: float = 1,
    admit: bool = False,
    previous: Allocation | PathLike | None = None,
    seed: int = 0,
) -> Plan:
    """Give each UE a server, bandwidth, power, capacity and thresholds, with a proven bound.

    A UE's utility U is the best `objective` that `frontier` finds within its whole capacity and
    its `max_energy_j`. A plan's objective is Σ ρ ln U, where ρ is a UE's weight.

    Args:
        scenario: the network, with traces for every UE.
        method: "fredi" runs `allocate`, then picks thresholds. "joint" maximises the objective over
            both at once (the paper's P0), and "sum-utility" maximises Σ U. The baselines
            "strongest", "least-loaded" and "random" pick each UE's server by that rule, and share
            each server out equally.
        step: spacing of the threshold grid; None searches all observed scores.
        objective: "tpr" or "f1"; or with `min_tpr`, "saving" or "load", where U is 1 − load.
        prevalence: the share of critical events for all UEs, in place of the scenario's.
        min_tpr: the lowest share of critical events that a UE must detect.
        max_fpr: the highest share of normal events that it may offload.
        min_saving: the lowest share of its plain network's MACs that it must save.
        confidence: the probability that a UE's true rates keep all its limits; if its traces have
            groups, the rates of a new group. "joint" and "sum-utility" then choose capacities from
            events that take no part in the test.
        simultaneous: let `confidence` hold for all UEs at once, and not for each alone.
        max_overflow: the highest probability that a period offloads more than a UE's capacity.
        outage: as for `allocate`.
        solver: the back end of Stage A, as for `allocate`.
        gap: stop when the plan's `gap` is at most this. For "fredi" it is that of Stage A.
        time_limit: seconds for the whole call. The threshold search counts against it, but always
            leaves the solvers a quarter.
        progress: as for `allocate`.
        grid: in place of `step`, "quantiles" or your own thresholds, as for `frontier`.
        fairness: for "joint", the α of the objective Σ ρ U^(1 − α) / (1 − α). 0 gives the highest
            weighted total, 1 is Σ ρ ln U, and a large α nears max-min fairness.
        admit: refuse the UEs that cannot be served, as for `allocate`.
        previous: an earlier plan or its file, as for `allocate`. A baseline follows its rule, and
            only counts the handovers.
        seed: of the method "random".

    Returns:
        The checked plan, or with no solution its `status` and `reasons`.

    Raises:
        Interrupted: on Ctrl-C. Its `result` is the best plan so far.

    Examples:
        >>> from fredi_jax import draw_scenario
        >>> scenario = draw_scenario(4, servers=2)
        >>> best = plan(scenario, method="joint", step=0.05)
        >>> best.status, best.objective >= plan(scenario, method="strongest", step=0.05).objective
        ('optimal', True)
    """
    _check_method(method, solver, fairness)
    scenario = scenario_of(scenario, max_outage=outage, prevalence=prevalence)
    call = Call(
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        progress=progress,
        admit=admit,
        previous=previous_servers(scenario, previous),
        fairness=fairness,
        seed=seed,
    )
    responses = Responses.of(
        scenario,
        step=step,
        grid=grid,
        objective=objective,
        min_tpr=min_tpr,
        max_fpr=max_fpr,
        min_saving=min_saving,
        confidence=confidence,
        simultaneous=simultaneous,
        max_overflow=max_overflow,
        stated_prevalence=prevalence,
    )
    if time_limit is not None:  # the search that `advised` needs must not come on top of it
        responses.curves._grid_loss(responses.row, 0 * responses.row)
    return told(advised(scenario, responses, call.run(_plan, scenario, responses, method)))


def _check_method(name: str, solver: str, fairness: float) -> None:
    check_choice("method", name, METHODS)
    if METHODS[name].solver and solver in BACK_ENDS.keys() - {"highs"}:
        raise InputError(f"{solver} solves Stage A, and {name} has none. Leave the solver out.")
    if fairness != 1 and not METHODS[name].any_fairness:
        raise InputError(f"The method {name} has no choice of fairness. Use the method joint.")


def plan_from(
    scenario: Scenario, responses: Responses, method: str, previous: Any = None, **options: Any
) -> Plan:
    """`plan` for response curves that are already known. `options` are those of a `Call`.

    A method that cannot aim at a `fairness` is judged by it.
    """
    call = Call(previous=previous_servers(scenario, previous), **options)
    return call.run(_plan, scenario, responses, method)


def _plan(scenario: Scenario, responses: Responses, name: str, call: Call, effort: Effort) -> Plan:
    method = METHODS[name]
    fairness = None if method.sums else call.fairness
    forecasting = responses.limits.confidence is not None and method.reads_curves

    def result(**fields: Any) -> Plan:
        shared = _fields.outcome(scenario, call, effort)
        shared["solver"] = method.solver or call.solver
        return Plan(method=name, fairness=fairness, **responses.question(), **shared, **fields)

    try:
        problem = Problem.posed(scenario, call, effort, needs_capacity=not method.sums)
        utility, effort = responses.utility[problem.ues], problem.sized(effort)
        seen = responses.forecast[problem.ues] if forecasting else utility
        solution = method.solve(problem, seen, effort)
    except NoSolution as failure:
        return result(**failure.fields)

    welfare = Welfare(problem.weight, fairness)
    if forecasting:
        solution = tested(problem, solution, welfare, utility)
    figures = solution.figures or judge(problem, welfare, utility, solution.capacity, effort)
    found = result(
        gap=welfare.gap(figures["bound"], figures["objective"]),
        **figures,
        **_fields.solved(problem, solution, responses.gain(problem.ues), effort),
        **responses.at(scenario, problem.spread(solution.capacity), problem.refusals),
    )
    verify(scenario, found)
    return found
