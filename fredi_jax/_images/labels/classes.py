"""The classes in a table's cells: one in each, a list in each, or a column for each class."""

import re
from collections.abc import Collection, Sequence

from fredi_jax._base import decimals
from fredi_jax._base.sheets import Sheet
from fredi_jax._base.text import GAPS, spelling
from fredi_jax._images.labels.rows import UNKNOWN

YES, NO = {"1", "true", "yes"}, {"0", "false", "no"}

_NUMBERS = re.compile(r"\[?[\d ]+\]?")  # such as 0 3, or [0 3] from NumPy
_LISTED = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^,]+))\s*,?""")


def in_cells(cells: Sequence[str], critical: Collection[str]) -> list[tuple[str, ...]]:
    """The classes that each cell names."""
    wanted = set(map(spelling, critical))
    known = {cell: _in_cell(cell.strip(), wanted) for cell in set(cells)}
    return [known[cell] for cell in cells]


def _in_cell(cell: str, wanted: set[str]) -> tuple[str, ...]:
    if spelling(cell) in GAPS:
        return UNKNOWN
    if spelling(cell) in wanted or decimals.is_number(cell):
        return (cell,)
    if _NUMBERS.fullmatch(cell):
        return tuple(cell.strip("[]").split())
    if cell[0] + cell[-1] in ("[]", "()", "{}"):
        return tuple(filter(None, ("".join(one).strip() for one in _LISTED.findall(cell[1:-1]))))
    # "fire;smoke" is two classes if one of them is asked for; "cat, tabby" may well be one.
    parts = tuple(filter(None, map(str.strip, re.split("[|;,]", cell))))
    return parts if wanted & set(map(spelling, parts)) else (cell,)


def is_flag(values: set[str]) -> bool:
    """Whether a column with these spellings says of each row whether it has a class."""
    return values <= YES | NO | GAPS | {"-1", "x"}


def in_flags(
    sheet: Sheet, columns: Sequence[int], critical: Collection[str]
) -> list[tuple[str, ...]]:
    """The titles of the columns in which each row has a 1.

    In a column that has zeros too, a gap or -1 says nothing. If the column is a critical one, such
    a row is unknown, unless another makes it critical.
    """
    wanted = set(map(spelling, critical))
    present: list[list[str]] = [[] for _ in sheet.numbers]
    doubtful = set()
    for column in columns:
        title, cells = sheet.header[column], sheet.columns[column]
        words = {cell: spelling(cell) for cell in set(cells)}
        decides = spelling(title) in wanted and NO & set(words.values())
        for row, word in enumerate(map(words.__getitem__, cells)):
            if word in YES or word == "x":
                present[row].append(title)
            elif decides and word not in NO:
                doubtful.add(row)
    return [
        UNKNOWN if row in doubtful and not wanted & set(map(spelling, own)) else tuple(own)
        for row, own in enumerate(present)
    ]
