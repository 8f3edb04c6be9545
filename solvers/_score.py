"""`score`: what somebody's own association is worth, and what it breaks."""

import dataclasses
from typing import Any

import numpy as np

from fredi_jax._network.fields import listing
from fredi_jax._network.links import LinkBudget
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers import _fields, _given, _optimisers
from fredi_jax.solvers._advice import advised
from fredi_jax.solvers._baselines import equal_shares
from fredi_jax.solvers._call import Call, told
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.admission import admit
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.reasons import usable_network
from fredi_jax.solvers.results.check import objective_of, violations
from fredi_jax.solvers.results.result import Allocation, Plan, Result, sealed
from fredi_jax.solvers.results.welfare import Welfare, check_fairness

_SECONDS_FOR_ADMISSION = 10
_BLIND_CHOICE = "It holds only if these capacities were chosen without looking at the traces."


def score(
    scenario: Scenario,
    association: Any,
    capacity: Any = None,
    *,
    fairness: float | None = 1,
    outage: float | None = None,
    prevalence: float | None = None,
    **search: Any,
) -> Plan:
    """Make a plan of your own association, to set beside those of `plan`.

    Each link gets full power and the least bandwidth that meets its deadline, and each UE the best
    thresholds within its capacity. If that breaks a constraint, the plan's status is "infeasible"
    and its `violations` say what and where. Otherwise its `gap` bounds how far it is from the best.

    Args:
        scenario: the network, with traces.
        association: each UE's server, as an index or a name: a sequence in the order of the UEs,
            or a dict by their names. -1 or None refuses a UE, which is a violation if more weight
            could be served.
        capacity: each UE's events a period, likewise, or one number for all. By default each
            server shares out equally.
        fairness: the α of the objective, as for `plan`. None gives Σ U, as "sum-utility" does.
        outage: as for `allocate`.
        prevalence: as for `plan`.
        **search: the options of `plan` that decide the thresholds: `step`, `grid`, `objective`,
            its limits, `confidence` and `simultaneous`.

    Returns:
        The plan, whose `method` is "score".

    Examples:
        >>> from fredi_jax import draw_scenario
        >>> scenario = draw_scenario(4, servers=2)
        >>> score(scenario, scenario.gain_db.argmax(axis=1), step=0.05).violations
        ()
        >>> score(scenario, [0, 0, 1, 1], capacity=[90, 90, 50, 50], step=0.05).violations[0]
        "server capacity of 'server-1': 180 events a period, over the limit of 100"
    """
    scenario = _given.scenario_of(scenario, max_outage=outage, prevalence=prevalence)
    association, capacity = _choices(scenario, association, capacity)  # before the long search
    responses = Responses.of(scenario, stated_prevalence=prevalence, **search)
    plan = score_from(scenario, responses, association, capacity, fairness=fairness)
    return told(advised(scenario, responses, plan))


def score_from(
    scenario: Scenario,
    responses: Responses,
    association: Any,
    capacity: Any = None,
    *,
    fairness: float | None = 1,
    quick_bound: bool = False,
) -> Plan:
    """`score` for response curves that are already known."""
    alpha = None if fairness is None else check_fairness(fairness)
    choices = _choices(scenario, association, capacity)
    call = Call(solver="highs", quick_bound=quick_bound)
    return call.run(_scored, scenario, responses, *choices, alpha)


def score_allocation(scenario: Scenario, association: Any, capacity: Any = None) -> Allocation:
    """`score` for Stage A alone."""
    fields = _linked(scenario, *_choices(scenario, association, capacity), Call(), Effort(0))
    return sealed(judged(scenario, Allocation(**fields)))


def _choices(scenario: Scenario, association: Any, capacity: Any) -> tuple[np.ndarray, np.ndarray]:
    server = _given.association_of(scenario, association)
    if capacity is None:
        return server, equal_shares(scenario, server)
    return server, _given.capacity_of(scenario, capacity)


def _linked(
    scenario: Scenario, association: np.ndarray, capacity: np.ndarray, call: Call, effort: Effort
) -> dict[str, Any]:
    """The fields of an allocation. A link that no bandwidth makes quick enough gets none."""
    served = association != NOBODY
    budget = LinkBudget.of(scenario, np.arange(len(served)), association)
    with np.errstate(all="ignore"):
        needed = budget.least_bandwidth(scenario.max_bandwidth_hz, scenario.max_outage)
        if np.isinf(needed[served]).any():  # the checker then names the outage, if that is all
            on_time = budget.least_bandwidth(scenario.max_bandwidth_hz)
            needed = np.where(np.isinf(needed), on_time, needed)
    bandwidth_hz = np.where(served & np.isfinite(needed), needed, 0)
    return (
        _fields.outcome(scenario, call, effort)
        | _fields.resources(scenario, association, bandwidth_hz, capacity)
        | {"status": "feasible", "solver": "none", "admit": not served.all()}
    )


def _scored(
    scenario: Scenario,
    responses: Responses,
    association: np.ndarray,
    capacity: np.ndarray,
    fairness: float | None,
    call: Call,
    effort: Effort,
) -> Plan:
    served = association != NOBODY
    refusals = {
        ue: f"UE {scenario.ue_names[ue]!r} is refused by this association."
        for ue in np.flatnonzero(~served).tolist()
    }
    plan = Plan(
        method="score",
        fairness=fairness,
        **responses.question(),
        **responses.at(scenario, capacity, refusals),
        **_linked(scenario, association, capacity, call, effort),
    )
    plan = judged(scenario, plan)
    if plan.violations:
        return dataclasses.replace(plan, promise=None)

    network, linked = usable_network(scenario, needs_capacity=False)
    assert network is not None
    problem = Problem(scenario, call, network.take(served[linked]), np.flatnonzero(served))
    utility, welfare = responses.utility[served], Welfare(problem.weight, fairness)
    effort = problem.sized(effort)
    figures = _optimisers.judge(problem, welfare, utility, capacity[served], effort)
    choice = problem.network.link(np.arange(served.sum()), association[served])
    return dataclasses.replace(
        plan,
        **figures,
        **_fields.binding(problem, Solution(choice, capacity[served]), responses.gain(served)),
        promise=plan.promise and f"{plan.promise} {_BLIND_CHOICE}",
        gap=welfare.gap(figures["bound"], figures["objective"]),
    )


def _needless_refusals(scenario: Scenario, served: np.ndarray) -> list[str]:
    """Refusing a UE spares the others' capacity, so an association may refuse only what it must."""
    if served.all():
        return []
    network, ues = usable_network(scenario)
    weight, most = float(scenario.weight[served].sum()), 0.0
    if network is not None:
        brief = Effort(DEFAULT_GAP * network.ues, _SECONDS_FOR_ADMISSION)
        choice, _ = admit(network, scenario.weight[ues], brief)
        most = float(scenario.weight[ues] @ (choice != NOBODY))
    if served.any() and most <= weight * (1 + 1e-8):
        return []
    who = listing("UE", scenario.ue_names, np.flatnonzero(~served))
    return [f"admission: refusing {who} serves a weight of {weight:g}, and {most:g} can be served"]


def judged(scenario: Scenario, result: Result, *, may_refuse: bool = False) -> Result:
    """`result` with its objective, and with the status and violations that the checker finds."""
    result = dataclasses.replace(result, objective=objective_of(scenario, result))
    broken = violations(scenario, result)
    broken += [] if may_refuse else _needless_refusals(scenario, result.served)
    status = "infeasible" if broken else "feasible"
    return dataclasses.replace(result, status=status, violations=tuple(broken))
