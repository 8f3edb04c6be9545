"""The methods of a comparison, built in or a user's, and the measures of what they return."""

import copy
import inspect
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.functions import cause, find_function, names_function
from fredi_jax._network.links import feasible_links
from fredi_jax.experiments._compare.sweep import SOLVING
from fredi_jax.experiments._compare.trials import Case, Measures
from fredi_jax.solvers import Allocation, Plan
from fredi_jax.solvers._methods import METHODS
from fredi_jax.solvers._score import score_from
from fredi_jax.solvers.results.welfare import Welfare

Method = str | Callable[..., Any] | Mapping[str, Any]

# What a draw without a valid plan counts as: nobody is served, and nothing is detected.
FAILED = {
    "objective": -math.inf,
    "gap": math.inf,
    "geometric_mean": 0.0,
    "mean_utility": 0.0,
    "least_utility": 0.0,
    "jain_utility": 0.0,
    "served": 0.0,
}


@dataclass(frozen=True)
class Attempt:
    """A method's answer to one case. `failure` says why there is no valid plan."""

    seconds: float
    plan: Plan | None = None
    failure: str = ""

    @classmethod
    def of(cls, plan: Plan, seconds: float) -> "Attempt":
        if plan.solved:
            return cls(seconds, plan)
        broken = [f"Violation: {violation}." for violation in plan.violations]
        return cls(seconds, failure=" ".join(broken or plan.reasons) or f"It is {plan.status}.")


@dataclass(frozen=True)
class BuiltIn:
    """A method of `plan`, with options that are its own."""

    method: str
    options: Mapping[str, Any]

    def attempt(self, case: Case) -> Attempt:
        record, options = METHODS[self.method], {**case.solving, **self.options}
        if not (record.any_fairness or "fairness" in self.options):
            options["fairness"] = 1  # so that a varied α can stand beside the other methods
        began = time.perf_counter()
        plan = case.plan(self.method, **options, quick_bound=True)
        return Attempt.of(plan, time.perf_counter() - began)


def _needed_hz(case: Case) -> np.ndarray:
    links, needed = feasible_links(case.scenario), np.full(case.scenario.gain_db.shape, np.inf)
    needed[links.ue, links.server] = links.bandwidth_hz
    return needed


_EXTRAS: dict[str, Callable[[Any], Any]] = {
    "seed": lambda case: case.solving["seed"],
    "needed_hz": _needed_hz,
    "utility": lambda case: np.array(case.responses.forecast),
}


@dataclass(frozen=True)
class Own:
    """A user's function. It gets those of the `_EXTRAS` that it has a parameter for."""

    function: Callable[..., Any]

    def attempt(self, case: Case) -> Attempt:
        assert case.responses is not None
        asked = {key: extra(case) for key, extra in _EXTRAS.items() if key in self._parameters}
        scenario, began = copy.copy(case.scenario), time.perf_counter()
        try:
            answer = self.function(scenario, **asked)
        except (Exception, SystemExit) as error:
            file = Path(getattr(getattr(self.function, "__code__", None), "co_filename", "")).name
            return Attempt(time.perf_counter() - began, failure=f"Raised {cause(error, file)}")
        seconds = time.perf_counter() - began
        try:
            choices = _association_and_capacity(answer)
            plan = score_from(case.scenario, case.responses, *choices, quick_bound=True)
        except InputError as error:
            return Attempt(seconds, failure=f"Its answer cannot be scored. {error}")
        if plan.solved and not plan.served.all() and not case.solving.get("admit"):
            return Attempt(seconds, failure="Refused UEs, which only admit (--admit) allows.")
        return Attempt.of(plan, seconds)

    @property
    def _parameters(self) -> Mapping[str, Any]:
        try:
            return inspect.signature(self.function).parameters
        except ValueError:  # compiled code may have no signature
            return {}


def _association_and_capacity(answer: Any) -> tuple[Any, Any]:
    if isinstance(answer, Allocation):
        if not answer.solved:
            raise InputError(f"Its plan is {answer.status}.")
        return answer.association, answer.capacity
    is_pair = isinstance(answer, tuple | list) and len(answer) == 2
    if is_pair and np.iterable(answer[0]) and not isinstance(answer[0], str):
        return answer[0], answer[1]
    return answer, None


def checked_methods(methods: Any) -> dict[str, BuiltIn | Own]:
    """The methods by the names that tables show."""
    if not isinstance(methods, Mapping):
        listed = methods if isinstance(methods, list | tuple) else [methods]
        methods = named([(None, method) for method in listed])
    if not methods:
        raise InputError("There is no method to compare. Give some, such as joint and strongest.")
    return {str(name): _checked(name, method) for name, method in methods.items()}


def named(pairs: Sequence[tuple[str | None, Any]]) -> dict[str, Any]:
    """Each (name, method) as an entry. A method without a name gets its own."""
    found = {}
    for given, method in pairs:
        name = given or _name_of(method, [other for _, other in pairs])
        if name in found:
            raise InputError(
                f"Two methods are called {name!r}. Name them, as keys of a dict or as NAME=METHOD."
            )
        found[name] = method
    return found


def _name_of(method: Any, others: Sequence[Any]) -> str:
    if isinstance(method, Mapping):
        options = [f"{key} {value}" for key, value in method.items() if key != "method"]
        return ", ".join([str(method.get("method", "fredi")), *options])
    if not isinstance(method, str):
        return getattr(getattr(method, "func", method), "__name__", type(method).__name__)
    short = method.rpartition(":")[2]
    alike = [x for x in others if isinstance(x, str) and x.rpartition(":")[2] == short]
    return short if len(alike) == 1 else method


def _checked(name: str, method: Any) -> BuiltIn | Own:
    if callable(method):
        return Own(method)
    if isinstance(method, str) and names_function(method):
        return Own(find_function(method, "--method", "mine.py:assign"))
    if not isinstance(method, str | Mapping):
        raise InputError(
            f"The method {name!r} is a {type(method).__name__}. Give the name of one of plan's "
            "methods, or a function that takes a Scenario."
        )
    options = {"method": method} if isinstance(method, str) else {"method": "fredi", **method}
    check_choice("method", chosen := options.pop("method"), METHODS)
    for option in options:
        check_choice("option of a single method", option, sorted(SOLVING - {"admit"}))
    return BuiltIn(chosen, options)


def attempt_all(methods: Mapping[str, BuiltIn | Own], case: Case) -> dict[str, Measures]:
    """Each method's measures. `possible` is false where it is proven that no plan exists."""
    attempts = {name: method.attempt(case) for name, method in methods.items()}
    plans = [one.plan for one in attempts.values() if one.plan]
    bounding, possible = [plan for plan in plans if plan.fairness == 1], True
    if all(plan.solver == "none" for plan in bounding):  # rules of thumb bring only a quick bound
        judge = case.plan("fredi", fairness=1)
        bounding += [judge] * judge.solved
        possible = bool(plans) or judge.status != "infeasible"
    return {
        name: {"possible": possible, "failure": one.failure, "seconds": one.seconds}
        | (_measures(one.plan, case.scenario.weight, bounding) if one.plan else FAILED)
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
        "gap": max(Welfare(weight[plan.served], 1).gap(best.bound, objective), 0) if best else math.nan,
        "geometric_mean": float(np.nan_to_num(np.exp(objective / served))),
        "mean_utility": float(utility.mean()),
        "least_utility": float(utility.min()),
        "jain_utility": float(np.nan_to_num(plan.jain_utility)),
        "served": float(plan.served.mean()),
    }
