"""The methods of a comparison, built in or a user's."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.functions import find_function, names_function
from fredi_jax._network.links import feasible_links
from fredi_jax.experiments._compare.sweep import SOLVING
from fredi_jax.experiments._compare.trials import Case
from fredi_jax.experiments._entrants import by_name, parameters_of, raised_in
from fredi_jax.solvers import Allocation, Plan
from fredi_jax.solvers._methods import METHODS
from fredi_jax.solvers._score import score_from

Method = str | Callable[..., Any] | Mapping[str, Any]


@dataclass(frozen=True)
class BuiltIn:
    """A method of `plan`, with options that are its own."""

    method: str
    options: Mapping[str, Any]

    def answer(self, case: Case) -> Plan:
        record, options = METHODS[self.method], {**case.solving, **self.options}
        if not (record.any_fairness or "fairness" in self.options):
            options["fairness"] = 1  # so that a varied α can stand beside the other methods
        return case.plan(self.method, **options, quick_bound=True)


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

    def answer(self, case: Case) -> Plan | str:
        """The checked plan, or why there is none."""
        assert case.responses is not None
        asked = {key: _EXTRAS[key](case) for key in parameters_of(self.function) if key in _EXTRAS}
        try:
            answer = self.function(copy.copy(case.scenario), **asked)
        except (Exception, SystemExit) as error:
            return f"Raised {raised_in(self.function, error)}"
        try:
            choices = _association_and_capacity(answer)
            plan = score_from(case.scenario, case.responses, *choices, quick_bound=True)
        except InputError as error:
            return f"Its answer cannot be scored. {error}"
        if plan.solved and not plan.served.all() and not case.solving.get("admit"):
            return "Refused UEs, which only admit (--admit) allows."
        return plan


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
    remedy = "Name them, as keys of a dict or as NAME=METHOD."
    named = by_name("method", methods, "joint, strongest, or a function", remedy)
    return {name: _checked(name, method) for name, method in named.items()}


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
