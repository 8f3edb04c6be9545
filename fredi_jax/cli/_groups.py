"""Option groups: options that several commands share, declared once and passed as one object."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """`command` as Typer must see it, with each group's fields in place of the group.

    A group is a dataclass whose fields are annotated as Typer's parameters are, or are groups
    themselves. A command takes one as a parameter without a default.
    """

    @functools.wraps(command)
    def run(**options: Any) -> None:
        _call(command, options)

    return with_parameters(run, _flattened(command))


def with_parameters(
    run: Callable[..., None], parameters: Iterable[inspect.Parameter]
) -> Callable[..., None]:
    """Make `run`, which takes any keywords, declare these `parameters` to Typer."""
    keywords = [one.replace(kind=one.KEYWORD_ONLY) for one in parameters]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    run.__annotations__ = {one.name: one.annotation for one in keywords}
    return run


def _flattened(function: Any) -> Iterator[inspect.Parameter]:
    for one in inspect.signature(function).parameters.values():
        yield from _flattened(one.annotation) if dataclasses.is_dataclass(one.annotation) else [one]


def _call(function: Any, options: dict[str, Any]) -> Any:
    kinds = {name: one.annotation for name, one in inspect.signature(function).parameters.items()}
    return function(
        **{
            name: _call(kind, options) if dataclasses.is_dataclass(kind) else options[name]
            for name, kind in kinds.items()
        }
    )
