"""The methods of a comparison, built in or a user's."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.functions import cause, find_function, names_function
from fredi_jax._network.links import feasible_links
from fredi_jax.experiments._compare.sweep import SOLVING
from fredi_jax.experiments._compare.trials import Case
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
        asked = {key: extra(case) for key, extra in _EXTRAS.items() if key in self._parameters}
        try:
            answer = self.function(copy.copy(case.scenario), **asked)
        except (Exception, SystemExit) as error:
            code = getattr(getattr(self.function, "func", self.function), "__code__", None)
            return f"Raised {cause(error, Path(code.co_filename).name if code else '')}"
        try:
            choices = _association_and_capacity(answer)
            plan = score_from(case.scenario, case.responses, *choices, quick_bound=True)
        except InputError as error:
            return f"Its answer cannot be scored. {error}"
        if plan.solved and not plan.served.all() and not case.solving.get("admit"):
            return "Refused UEs, which only admit (--admit) allows."
        return plan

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
