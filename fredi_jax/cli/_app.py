"""The command table, and the translation of errors into messages and exit statuses."""

import importlib
import importlib.metadata
import importlib.util
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from fredi_jax._base import progress
from fredi_jax._base.errors import InputError
from fredi_jax.cli._output import BAD_INPUT, note

# Each is a module `_NAME` with a function `command`.
_COMMANDS = (
    "train",
    "traces",
    "thresholds",
    "scenario",
    "allocate",
    "plan",
    "reproduce",
    "screen",
    "simulate",
)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _show_version(asked: bool) -> None:
    if asked:
        print(importlib.metadata.version("fredi_jax"))
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Dual-threshold early exits and fair edge resource allocation (FREDI)."""


def _build() -> typer.Typer:
    app = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in _COMMANDS:
        if importlib.util.find_spec(f"fredi_jax.cli._{name}"):
            app.command(name)(importlib.import_module(f"fredi_jax.cli._{name}").command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `fredi` with `arguments`, by default those of the process, and exit."""
    logger, notes = logging.getLogger("fredi_jax"), _Notes()
    logger.setLevel(logging.INFO)
    logger.addHandler(notes)
    try:
        with progress.showing():
            _build()(arguments, prog_name="fredi")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(BAD_INPUT)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        note(f"Error: {place}{error.strerror or error}.")
        sys.exit(BAD_INPUT)
    except SystemExit as stop:
        if stop.code == 130:  # Typer's status for Ctrl-C
            note("Interrupted.")
        raise
    finally:
        logger.removeHandler(notes)
