"""The methods or rules that a comparison is given, under the names that its tables show."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fredi_jax._base.errors import InputError
from fredi_jax._base.functions import cause


class Named(NamedTuple):
    """An entrant in a list that brings its own name."""

    name: str
    entrant: Any


def by_name(kind: str, given: Any, examples: str, remedy: str) -> dict[str, Any]:
    """From a mapping, a list or one entrant. The `remedy` is for two of the same name."""
    if isinstance(given, Mapping):
        given = [Named(str(name), entrant) for name, entrant in given.items()]
    listed = given if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not listed:
        raise InputError(f"There is no {kind} to compare. Give at least one {kind}: {examples}.")
    found = {}
    for one in listed:
        name, entrant = one if isinstance(one, Named) else (_name_of(one, listed), one)
        if name in found:
            raise InputError(f"Two {kind}s are called {name!r}. {remedy}")
        found[name] = entrant
    return found


def _name_of(entrant: Any, others: Sequence[Any]) -> str:
    if isinstance(entrant, Mapping):  # a planning method with options
        options = [f"{key} {value}" for key, value in entrant.items() if key != "method"]
        return ", ".join([str(entrant.get("method", "fredi")), *options])
    if not isinstance(entrant, str):
        return getattr(getattr(entrant, "func", entrant), "__name__", type(entrant).__name__)
    short = entrant.rpartition(":")[2]
    alike = [x for x in others if isinstance(x, str) and x.rpartition(":")[2] == short]
    return short if len(alike) == 1 else entrant


def parameters_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Those of a user's function. Compiled code may name none."""
    try:
        return inspect.signature(function).parameters
    except ValueError:
        return {}


def raised_in(function: Callable[..., Any], error: BaseException) -> str:
    """An error of a user's function on one line, with its place in that function's file."""
    code = getattr(getattr(function, "func", function), "__code__", None)
    return cause(error, Path(code.co_filename).name if code else "")
