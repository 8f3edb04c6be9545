"""What commands print: tables for people, JSON for programs, notes on standard error."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fredi_jax._base.files import strict_json
from fredi_jax._base.text import printable

BAD_INPUT = 2
NO_SOLUTION = 3


def reserve_stdout() -> None:
    """Send what native code prints to standard error. Gloo announces each connection."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", 1, sys.stdout.encoding)
    os.dup2(2, 1)


def note(message: str) -> None:
    """Print a line on standard error."""
    print(printable(message), file=sys.stderr)


def say(message: str) -> None:
    """Print a line of the result on standard output."""
    print(printable(message))


def print_json(value: dict[str, Any]) -> None:
    """Print one strict JSON object on standard output."""
    print(strict_json(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print cells as plain text, never cut to the terminal's width."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, title in enumerate(header):
        table.add_column(Text(printable(title)), justify="right" if index else "left")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000).print(table)
