"""The command table, and the translation of errors into messages and exit statuses."""

import atexit
import collections
import contextlib
import functools
import gc
import importlib
import inspect
import io
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Any, NoReturn

import typer
import typer.core

from fredi_jax._base import progress
from fredi_jax._base.cache import cached_compilations
from fredi_jax._base.errors import InputError
from fredi_jax.cli._groups import with_groups, with_parameters
from fredi_jax.cli._options import NoCache
from fredi_jax.cli._output import BAD_INPUT, note

_INTERRUPTED = 130  # the status that Typer and shells give to Ctrl-C

# Each is a module `_NAME` with a function `command`.
_COMMANDS = (
    "train",
    "traces",
    "thresholds",
    "rules",
    "scenario",
    "allocate",
    "plan",
    "check",
    "compare",
    "reproduce",
    "screen",
    "simulate",
    "export",
)


class _Command(typer.core.TyperCommand):
    """Says when an option's later value replaces an earlier one, which Typer does silently."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        values, _, given = self.make_parser(ctx).parse_args(list(args))
        for option, times in collections.Counter(given).items():
            if times > 1 and not (option.multiple or getattr(option, "is_flag", False)):
                last = values[option.name or ""]
                note(
                    f"Warning: {option.opts[0]} was given {times} times, but takes one value. Only "
                    f"the last counts: {' '.join(last) if isinstance(last, tuple) else last}."
                )
        return super().parse_args(ctx, args)


class _Notes(logging.Handler):
    """Prints each message once, though a command may open one file twice."""

    def __init__(self) -> None:
        super().__init__()
        self._note = functools.cache(note)

    def emit(self, record: logging.LogRecord) -> None:
        self._note(record.getMessage())


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("fredi_jax"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Dual-threshold early exits and fair edge resource allocation (FREDI)."""


def _caching(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with the cache of compilations, and with --no-cache to do without."""

    @functools.wraps(command)
    def run(no_cache: bool, **options: Any) -> None:
        with contextlib.nullcontext() if no_cache else cached_compilations():
            command(**options)

    flag = inspect.Parameter(
        "no_cache", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=NoCache
    )
    return with_parameters(run, [*inspect.signature(command).parameters.values(), flag])


def _build(names: Sequence[str] = _COMMANDS) -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in names:
        command = importlib.import_module(f"fredi_jax.cli._{name}").command
        app.command(name, cls=_Command)(_caching(with_groups(command)))
    return app


@contextlib.contextmanager
def _showing_notes() -> Iterator[None]:
    logger, notes = logging.getLogger("fredi_jax"), _Notes()
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False  # Orbax gives the root logger a handler, which would repeat them
    logger.addHandler(notes)
    try:
        with progress.showing():
            yield
    finally:
        logger.removeHandler(notes)
        logger.setLevel(level)
        logger.propagate = propagate


def _in_cluster() -> bool:
    return "jax" in sys.modules and sys.modules["jax"].distributed.is_initialized()


def _fail(message: str, status: int) -> NoReturn:
    note(message)
    if _in_cluster():
        os._exit(status)  # at a normal exit, JAX waits for processes that may never come
    sys.exit(status)


def _collect_seldom() -> None:
    """Importing JAX makes many objects and no garbage. Python would search them again and again,
    and once more as it exits, which together takes a fifth of a short command."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `fredi` with `arguments`, by default those of the process, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows has no α
            stream.reconfigure(errors="backslashreplace")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # read when ONNX Runtime is imported
    if arguments is None:
        _collect_seldom()
    first = sys.argv[1:2] if arguments is None else arguments[:1]
    asked = [name for name in first if name in _COMMANDS]
    try:
        with _showing_notes():
            _build(asked or _COMMANDS)(arguments, prog_name="fredi")
    except InputError as error:
        _fail(f"Error: {error}", BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(f"Error: {place}{error.strerror or error}.", BAD_INPUT)
    except KeyboardInterrupt:
        _fail("Interrupted.", _INTERRUPTED)
    except SystemExit as stop:
        if stop.code == _INTERRUPTED:
            _fail("Interrupted.", _INTERRUPTED)
        raise
    except Exception as error:
        if not _in_cluster():
            raise
        cause = f"{type(error).__name__}: {error}".splitlines()[0]
        _fail(f"Error: stopped, perhaps because another process did ({cause}).", 1)
