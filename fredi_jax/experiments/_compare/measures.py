"""The measures of what each method makes of one network."""

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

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


class _Attempt(NamedTuple):
    """A valid plan or why there is none, and the time to it, with links and the checker."""

    plan: Plan | None
    failure: str
    seconds: float


def _attempt(method: BuiltIn | Own, case: Case) -> _Attempt:
    began = time.perf_counter()
    answer = method.answer(case)
    seconds = time.perf_counter() - began
    if isinstance(answer, str):
        return _Attempt(None, answer, seconds)
    if answer.solved:
        return _Attempt(answer, "", seconds)
    broken = [f"Violation: {violation}." for violation in answer.violations]
    why = " ".join((broken or answer.reasons)[:_MOST_REASONS])
    return _Attempt(None, why or f"Its status is {answer.status}.", seconds)


def attempt_all(methods: Mapping[str, BuiltIn | Own], case: Case) -> dict[str, Measures]:
    """Each method's measures. `possible` is false where it is proven that no plan exists."""
    attempts = {name: _attempt(method, case) for name, method in methods.items()}
    plans = [one.plan for one in attempts.values() if one.plan]
    bounding, possible = [plan for plan in plans if plan.fairness == 1], True
    if all(plan.solver == "none" for plan in bounding):  # rules of thumb bring only a quick bound
        judge = case.plan("fredi", fairness=1)
        bounding += [judge] * judge.solved
        possible = bool(plans) or judge.status != "infeasible"
    return {
        name: {"possible": possible, "failure": one.failure, "seconds": one.seconds}
        | (_measures(one.plan, case.scenario.weight, bounding) if one.plan else _FAILED)
        for name, one in attempts.items()
    }


def _measures(plan: Plan, weight: np.ndarray, bounding: Sequence[Plan]) -> Measures:
    utility, objective = np.where(plan.served, plan.utility, 0), float(plan.welfare(fairness=1))
    served = float(weight[plan.served].sum()) or math.nan
    # A bound is for the UEs that its plan serves.
    peers = [other for other in bounding if np.array_equal(other.served, plan.served)]
    best = min(peers, key=lambda other: other.bound, default=None)
    return {
        "objective": objective,
        "gap": max(Welfare(weight[plan.served], 1).gap(best.bound, objective), 0)
        if best
        else math.nan,
        "geometric_mean": float(np.nan_to_num(np.exp(objective / served))),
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
