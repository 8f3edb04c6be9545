"""The error that users are meant to read, and helpers that word it."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. The message names the place, the cause and the remedy.

    Examples:
        >>> import fredi_jax as fj
        >>> try:
        ...     fj.frontier(fj.Traces.load("mobilenet_v2"), policy="duel")
        ... except fj.InputError as error:
        ...     print(error)
        Unknown policy 'duel'. Did you mean 'dual'?
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, or else all of them."""
    options = list(known)
    nearest = difflib.get_close_matches(str(word), options, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Use one of: {', '.join(options)}."


def check_choice(what: str, word: str, known: Iterable[str]) -> None:
    """Refuse a `word` that is not among the `known` ones."""
    options = list(known)
    if word not in options:
        raise InputError(f"Unknown {what} {word!r}. {suggestion(word, options)}")


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs {module}, which could not be imported ({error}). "
            f"Install it with: pip install 'fredi_jax[{extra}]'"
        ) from error
