"""`plan`: servers, resources and thresholds together, by one of the `METHODS`."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.grid import DEFAULT_STEP
from fredi_jax.solvers import _guarded
from fredi_jax.solvers._allocate import outcome, resources
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers._methods import METHODS as METHODS
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.effort import Effort, Progress, difference
from fredi_jax.solvers.common.reasons import build_network, explain_failure
from fredi_jax.solvers.results.check import verify
from fredi_jax.solvers.results.result import Plan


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
) -> Plan:
    """Give each UE a server, bandwidth, power, capacity and thresholds, with a proven bound.

    A UE's utility U is the best `objective` that `frontier` finds within its whole capacity and
    its `max_energy_j`.

    Args:
        method: "fredi" runs `allocate`, then picks thresholds. "joint" maximises Σ ρ ln U over
            both at once (the paper's P0), and "sum-utility" maximises Σ U.
        objective: "tpr" or "f1"; or with `min_tpr`, "saving" or "load", where U is 1 − load.
        prevalence: the share of critical events for all UEs, in place of the scenario's.
        step, min_tpr, max_fpr, min_saving, max_overflow: as for `frontier`.
        confidence: the probability that a UE's true rates keep all its limits. "joint" and
            "sum-utility" then choose capacities from events that take no part in the test.
        simultaneous: let `confidence` hold for all UEs at once, and not for each alone.
        solver: the back end of Stage A, as for `allocate`.
        outage, gap, progress: as for `allocate`.
        time_limit: seconds for the whole call. The threshold search counts against it, but always
            leaves the solvers a quarter.

    Raises:
        Interrupted: on Ctrl-C. Its `result` is the best plan so far.
    """
    check_choice("method", method, METHODS)
    if solver not in ("auto", "highs") and not METHODS[method].has_stage_a:
        raise InputError(f"{solver} solves Stage A, and {method} has none. Leave the solver out.")
    call = Call(solver=solver, gap=gap, time_limit=time_limit, progress=progress)
    scenario = scenario._overridden(max_outage=outage, prevalence=prevalence)
    responses = Responses.of(
        scenario,
        step=step,
        objective=objective,
        min_tpr=min_tpr,
        max_fpr=max_fpr,
        min_saving=min_saving,
        confidence=confidence,
        simultaneous=simultaneous,
        max_overflow=max_overflow,
    )
    return call.run(scenario, functools.partial(_plan, scenario, responses, method))


def plan_from(scenario: Scenario, responses: Responses, method: str, **options: Any) -> Plan:
    """`plan` for response curves that are already known. `options` are those of a `Call`."""
    return Call(**options).run(scenario, functools.partial(_plan, scenario, responses, method))


def plan_on(scenario: Scenario, responses: Responses, method: str, solver: str, call: Call) -> Plan:
    """Until S2 and the benchmarks call `plan_from`."""
    return plan_from(scenario, responses, method, **vars(call) | {"solver": solver})


def _plan(scenario: Scenario, responses: Responses, name: str, solver: str, effort: Effort) -> Plan:
    method = METHODS[name]

    def result(status: str, reasons: list[str], **fields: Any) -> Plan:
        shared = outcome(
            scenario, solver if method.has_stage_a else "highs", effort, status, reasons
        )
        shared.update(confidence=responses.confidence, simultaneous=responses.simultaneous)
        return Plan(method=name, metric=responses.metric, **shared | fields)

    network, reasons = build_network(scenario, needs_capacity=not method.sums)
    if network is None:
        return result("infeasible", reasons)
    problem = Problem(scenario, network, solver)
    forecasting = responses.confidence is not None and method.reads_curves
    solution = method.solve(
        problem, responses.forecast if forecasting else responses.utility, effort
    )
    incumbent, fields = solution.found, solution.figures
    if incumbent.choice is None:
        return result(*explain_failure(scenario, network, incumbent, effort))
    if forecasting:
        incumbent.capacity = _guarded.with_spare_capacity(problem, incumbent)
        fields = _guarded.score(scenario, responses.utility, incumbent.capacity, method.sums)

    caps = whole(problem.cap)
    useless = responses.utility[np.arange(network.ues), whole(incumbent.capacity)] == 0
    reasons = [
        f"UE {scenario.ue_names[ue]!r} "
        + responses.why_useless(ue, incumbent.capacity[ue], caps[ue])
        for ue in np.flatnonzero(useless).tolist()
    ]
    found = result(
        "optimal" if solution.proven else "feasible",
        reasons,
        gap=difference(fields["bound"], fields["objective"]) / float(scenario.weight.sum()),
        **fields,
        **responses.at(scenario, incumbent.capacity),
        **resources(scenario, network, incumbent),
    )
    verify(scenario, found)
    return found
