"""A user's builder and its name, FILE.py:NAME. This module imports no JAX."""

import functools
import inspect
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from fredi_jax._base.errors import InputError

Builder = Callable[[Any], Sequence[Any]]  # from nnx.Rngs to a list of nnx.Module


def name_of(model: str | Builder) -> str:
    """What a run records of a model. It holds no folder, so that the file can move."""
    if isinstance(model, str):
        file, colon, name = model.rpartition(":")
        return f"{PureWindowsPath(file).name}:{name}" if colon else model
    while isinstance(model, functools.partial):
        model = model.func
    if not callable(model):
        raise InputError(
            f"model must be a name or a function from nnx.Rngs to a list of stages, but is a "
            f"{type(model).__name__}."
        )
    named: Any = model if hasattr(model, "__name__") else type(model)
    try:
        file = Path(inspect.getfile(named)).name
    except (TypeError, OSError):
        file = ""
    return f"{file if file.endswith('.py') else 'FILE.py'}:{named.__name__}"
