"""A user's function, named as FILE.py:NAME, and the errors that it raises."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError, suggestion


def names_function(word: str) -> bool:
    """Whether `word` is meant as FILE.py:NAME, and not as something built in."""
    return ":" in word or word.endswith(".py")


def find_function(word: str, option: str, example: str) -> Callable[..., Any]:
    """Run FILE.py and return its NAME. Only ever call this with what the user has just passed."""
    file, _, name = word.rpartition(":")
    path, place = Path(file).expanduser(), f"{option} {word}"
    if path.suffix != ".py" or not name.isidentifier():
        raise InputError(f"{place}: expected FILE.py:NAME, such as {example}.")
    if not path.is_file():
        raise InputError(f"{place}: there is no file {path}.")
    found = vars(_imported(path.resolve(), place))
    if name not in found:
        defined = [key for key, value in found.items() if inspect.isfunction(value)]
        advice = suggestion(name, defined) if defined else "It defines no function."
        raise InputError(f"{place}: {path} has no {name!r}. {advice}")
    if not callable(found[name]):
        raise InputError(f"{place}: {name} is a {type(found[name]).__name__}, not a function.")
    return found[name]


def _imported(path: Path, place: str) -> Any:
    """The file as a module, which may import its neighbours. Its name hides no other module."""
    spec: Any = importlib.util.spec_from_file_location(f"_fredi_model_{path.stem}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(path.read_bytes(), path, "exec"), vars(module))  # leaves no __pycache__
    except (Exception, SystemExit) as error:
        raise InputError(f"{place}: the file raised {cause(error, path.name)}") from error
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
