"""What commands print: tables for people, JSON for programs, notes on standard error."""

import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from fredi_jax._base.files import strict_json
from fredi_jax._base.text import printable

BAD_INPUT = 2
NO_SOLUTION = 3


def reserve_stdout() -> None:
    """Send what native code prints to standard error. Gloo announces each connection."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", 1, sys.stdout.encoding, sys.stdout.errors)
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
    """Print cells as plain text, never cut to the terminal's width.

    Rich's own tables take a millisecond for each row, and plans have thousands.
    """
    from rich.cells import cell_len

    lines = [[printable(cell).replace("\n", "\\n") for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    rule = "─" if (sys.stdout.encoding or "").lower().startswith("utf") else "-"
    text = []
    for first, *others in lines:
        cells = [first + " " * (widths[0] - cell_len(first))]
        cells += [" " * (w - cell_len(c)) + c for c, w in zip(others, widths[1:], strict=True)]
        text.append("  ".join(cells).rstrip())
    text.insert(1, rule * (sum(widths) + 2 * len(widths) - 2))
    print("\n".join(text))
