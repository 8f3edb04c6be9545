"""`plan`: servers, resources and thresholds together, by one of three methods."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.grid import DEFAULT_STEP
from fredi_jax.solvers import _guarded, _methods
from fredi_jax.solvers._allocate import outcome, resources
from fredi_jax.solvers._call import DEFAULT_GAP, Call
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.effort import Effort, Progress, difference
from fredi_jax.solvers.common.reasons import build_network, explain_failure
from fredi_jax.solvers.results.check import verify
from fredi_jax.solvers.results.result import Plan

METHODS = ("fredi", "joint", "sum-utility")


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
    if method == "sum-utility" and solver == "mosek":
        raise InputError("MOSEK solves Stage A, and sum-utility has none. Leave the solver out.")
    call = Call(solver, gap, time_limit, progress)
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
    return call.run(scenario, functools.partial(plan_on, scenario, responses, method))


def plan_on(
    scenario: Scenario, responses: Responses, method: str, solver: str, effort: Effort
) -> Plan:
    """`plan` for response curves that are already known."""
    summing = method == "sum-utility"

    def result(status: str, reasons: list[str], **fields: Any) -> Plan:
        used = "highs" if summing else solver
        shared = outcome(scenario, used, effort, status, reasons)
        shared.update(confidence=responses.confidence, simultaneous=responses.simultaneous)
        return Plan(method=method, metric=responses.metric, **shared | fields)

    network, reasons = build_network(scenario, needs_capacity=not summing)
    if network is None:
        return result("infeasible", reasons)
    # Stage A never looks at the traces, so "fredi" keeps a guarantee as it is.
    forecasting = responses.confidence is not None and method != "fredi"
    utility = responses.forecast if forecasting else responses.utility
    if summing:
        search, fields = _methods.total_utility(scenario, network, utility, effort)
    else:
        search, fields = _methods.fair(scenario, network, utility, method, solver, effort)
    if search.choice is None:
        return result(*explain_failure(scenario, network, search, effort))
    if forecasting:
        search.capacity = _guarded.with_spare_capacity(scenario, network, search)
        scores = _guarded.score(scenario, responses.utility, search.capacity, summing)
        fields = {"status": fields["status"], **scores}

    caps = _methods.whole_caps(scenario)
    useless = responses.utility[np.arange(network.ues), whole(search.capacity)] == 0
    reasons = [
        f"UE {scenario.ue_names[ue]!r} {responses.why_useless(ue, search.capacity[ue], caps[ue])}"
        for ue in np.flatnonzero(useless).tolist()
    ]
    found = result(
        reasons=reasons,
        gap=difference(fields["bound"], fields["objective"]) / float(scenario.weight.sum()),
        **fields,
        **responses.at(scenario, search.capacity),
        **resources(scenario, network, search),
    )
    verify(scenario, found)
    return found
