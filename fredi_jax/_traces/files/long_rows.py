"""Gather the rows of a long table, which may come in any order, into events and exits."""

import re

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet
from fredi_jax._traces.files import headers


def _exits(sheet: Sheet, column: int) -> np.ndarray:
    """Each row's exit, counted from 0. Cells may read 3, 3.0, exit_3 or final."""
    words, numbers = sheet.words(column), {}
    for word in dict.fromkeys(words):
        if match := re.fullmatch(r"[^\d-]*(\d{1,6})(?:[.,]0*)?", word):
            numbers[word] = int(match[1])
        elif word.casefold() not in ("final", "last"):
            raise InputError(
                f"{sheet.place(words.index(word), column)}: {word!r} is no exit number."
            )
    exits = sorted(set(numbers.values())) or [0]
    headers.check_exits(exits, f"column {sheet.header[column]!r}")
    return np.array([numbers.get(word, exits[-1] + 1) for word in words]) - exits[0]


def arrange(sheet: Sheet, label: int, labels: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The events of a long table in the natural order of their ids, and their rows by exit."""
    exit_column = headers.column_of("exit", sheet.header)
    assert exit_column is not None
    exits = _exits(sheet, exit_column)
    count = exits.max() + 1
    named = headers.columns_of("event", sheet.header)
    others = [i for i in range(len(sheet.header)) if i not in (label, exit_column)]
    fitting = (
        i
        for i in named or others
        if len(set(sheet.columns[i])) * count == len(exits)
        and len(set(zip(sheet.columns[i], exits, strict=True))) == len(exits)
    )
    column = next(fitting, named[0] if named else None)
    if column is None:
        raise InputError("a table with an exit column needs an id column that names each event.")
    ids = sheet.words(column)
    first_rows = dict(zip(reversed(ids), reversed(range(len(ids))), strict=True))
    names = sorted(first_rows, key=lambda name: (headers.natural(name), name))
    by_event: dict[str, dict[int, int]] = {name: {} for name in names}
    for row, (name, exit) in enumerate(zip(ids, exits.tolist(), strict=True)):
        if (earlier := by_event[name].setdefault(exit, row)) != row:
            fault, other = "repeats the exit of", earlier
        elif labels[row] != labels[first_rows[name]]:
            fault, other = "has another label than in", first_rows[name]
        else:
            continue
        raise InputError(
            f"row {sheet.numbers[row]}: event {name!r} {fault} row {sheet.numbers[other]}."
        )
    for name, rows in by_event.items():
        if len(rows) < count:
            missing = next(exit for exit in range(count) if exit not in rows)
            typed = sheet.columns[exit_column][int(np.argmax(exits == missing))].strip()
            raise InputError(
                f"row {sheet.numbers[first_rows[name]]}: event {name!r} has no row for exit "
                f"{typed}. Every event must run through all {count} exits."
            )
    return names, np.array([[rows[exit] for exit in range(count)] for rows in by_event.values()])


def cumulative_macs(sheet: Sheet, rows: np.ndarray) -> np.ndarray | None:
    """The MACs of each exit, if the table has a column for them."""
    column = headers.column_of("macs", sheet.header)
    if column is None:
        return None
    macs = np.array(sheet.quantities(column, sheet.decimal_mark()))[rows]
    if (differs := macs != macs[0]).any():
        raise InputError(f"{sheet.place(rows[differs][0], column)}: one exit has different MACs.")
    return macs[0]
