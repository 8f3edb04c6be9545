"""The measures of what each method makes of one network."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from fredi_jax._search.question.capacity import whole
from fredi_jax.experiments._compare.methods import BuiltIn, Own
from fredi_jax.experiments._compare.trials import Case, Measures
from fredi_jax.solvers import Plan
from fredi_jax.solvers.results.welfare import Welfare

_MOST_REASONS = 3
# What a draw without a valid plan counts as: nobody is served, and nothing is detected.
_FAILED = {
    "objective": -math.inf,
    "gap": math.inf,
    "geometric_mean": 0.0,
    "mean_utility": 0.0,
    "least_utility": 0.0,
    "jain_utility": 0.0,
    "served": 0.0,
}


def _valid_plan(method: BuiltIn | Own, case: Case) -> Plan | str:
    """The method's plan, or why it has no valid one."""
    answer = method.answer(case)
    if isinstance(answer, str) or answer.solved:
        return answer
    broken = [f"Violation: {violation}." for violation in answer.violations]
    return " ".join((broken or answer.reasons)[:_MOST_REASONS]) or f"Its status is {answer.status}."


def attempt_all(methods: Mapping[str, BuiltIn | Own], case: Case) -> dict[str, Measures]:
    """Each method's measures. `possible` is false where it is proven that no plan exists."""
    answers, seconds = {}, {}
    for name, method in methods.items():
        began = time.perf_counter()
        answers[name] = _valid_plan(method, case)
        seconds[name] = time.perf_counter() - began
    plans = [answer for answer in answers.values() if isinstance(answer, Plan)]
    bounding, possible = [plan for plan in plans if plan.fairness == 1], True
    if all(plan.solver == "none" for plan in bounding):  # rules of thumb bring only a quick bound
        judge = case.plan("fredi", fairness=1)
        bounding += [judge] * judge.solved
        possible = bool(plans) or judge.status != "infeasible"
    return {
        name: {"possible": possible, "seconds": seconds[name]} | _measures(answer, bounding)
        for name, answer in answers.items()
    }


def _measures(plan: Plan | str, bounding: Sequence[Plan]) -> Measures:
    if isinstance(plan, str):
        return _FAILED | {"failure": plan}
    utility, objective = np.where(plan.served, plan.utility, 0), float(plan.welfare(fairness=1))
    weight = plan.weight[plan.served]
    # A bound is for the UEs that its plan serves.
    bounds = [other.bound for other in bounding if np.array_equal(other.served, plan.served)]
    return {
        "failure": "",
        "objective": objective,
        "gap": max(Welfare(weight).gap(min(bounds), objective), 0) if bounds else math.nan,
        "geometric_mean": float(np.exp(objective / weight.sum())),
        "mean_utility": float(utility.mean()),
        "least_utility": float(utility.min()),
        "jain_utility": float(np.nan_to_num(plan.jain_utility)),
        "served": float(plan.served.mean()),
    }


def with_grid_loss(case: Case) -> Case:
    """The case with the TPR that its grid costs a UE on average, if all get the same capacity."""
    assert case.responses is not None
    scenario, responses = case.scenario, case.responses
    share = min(scenario.server_capacity.sum() / len(scenario.events), scenario.max_capacity)
    lost = responses.curves._grid_loss(responses.row, whole(np.minimum(scenario.events, share)))
    return replace(case, facts={"grid_loss": float(lost.mean())})
