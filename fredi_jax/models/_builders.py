"""A user's builder and its name, FILE.py:NAME. This module imports no JAX."""

import functools
import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any

from fredi_jax._base.errors import InputError, suggestion

Builder = Callable[[Any], Sequence[Any]]  # from nnx.Rngs to a list of nnx.Module


def is_builder_name(model: str) -> bool:
    """Whether `model` is meant as FILE.py:NAME, and not as a built-in model."""
    return ":" in model or model.endswith(".py")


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
    source = Path(_source_file(named))
    return f"{source.name if source.suffix == '.py' else 'FILE.py'}:{named.__name__}"


def _source_file(function: Any) -> str:
    try:
        return inspect.getfile(function)
    except (TypeError, OSError):
        return ""


def find(model: str) -> Builder:
    """Run FILE.py and return its NAME. Only ever call this with what the user has just passed."""
    file, _, name = model.rpartition(":")
    path = Path(file).expanduser()
    if path.suffix != ".py" or not name.isidentifier():
        raise InputError(f"--model {model}: expected FILE.py:NAME, such as nets.py:tiny.")
    if not path.is_file():
        raise InputError(f"--model {model}: there is no file {path}.")
    found = vars(_imported(path.resolve(), model))
    if name not in found:
        defined = [key for key, value in found.items() if inspect.isfunction(value)]
        advice = suggestion(name, defined) if defined else "It defines no function."
        raise InputError(f"--model {model}: {path} has no {name!r}. {advice}")
    if not callable(found[name]):
        raise InputError(
            f"--model {model}: {name} is a {type(found[name]).__name__}, not a function from "
            "nnx.Rngs to a list of stages."
        )
    return found[name]


def _imported(path: Path, model: str) -> Any:
    """The file as a module, which may import its neighbours. Its name hides no other module."""
    spec: Any = importlib.util.spec_from_file_location(f"_fredi_model_{path.stem}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))  # leaves no __pycache__
    except (Exception, SystemExit) as error:
        raise InputError(f"--model {model}: the file raised {cause(error, path.name)}") from error
    finally:
        sys.path.remove(str(path.parent))
    return module


def cause(error: BaseException, file: str) -> str:
    """An error in a user's code on one line, with its last place in their `file`."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if Path(frame.filename).name == file]
    place = f" at line {lines[-1]}" if lines else ""
    message = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}{place}: {message}."
