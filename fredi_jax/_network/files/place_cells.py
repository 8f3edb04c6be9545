"""Numbers and angles in the cells of a table of places."""

import re
from collections.abc import Iterable

import numpy as np

from fredi_jax._base import decimals

# 1,200 or 1.200: a thousand and two hundred, or a little over one.
_AMBIGUOUS = re.compile(r"[-−+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ",": re.compile(r"[-−+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ".": re.compile(r"[-−+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_FRACTION = re.compile(r"[-−+]?\d*([.,])\d+([eE][-+]?\d+)?")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-−+]?){_PART}\s*[°º]?"
    rf"(?:(?<=[°º\s])\s*{_PART}\s*['′’](?:\s*{_PART}\s*(?:[\"″”]|''))?)?\s*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's unambiguous numbers agree on, or None."""
    matches = (_FRACTION.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
    marks = {match[1] for match in matches if match}
    return marks.pop() if len(marks) == 1 else None


def number(cell: str, mark: str | None) -> float:
    """A number in a table whose decimal mark is `mark`. A fault is a ValueError."""
    if _AMBIGUOUS.fullmatch(cell) and (grouping := cell[-4]) != mark:
        if mark is not None:
            cell = cell.replace(grouping, "")
        elif grouping == ",":
            whole, fraction = cell.replace(",", ""), cell.replace(",", ".")
            raise ValueError(f"{cell!r} may be {whole} or {fraction}. Write one of those")
    elif not _AMBIGUOUS.fullmatch(cell):
        for grouping, pattern in _GROUPED.items():
            cell = cell.replace(grouping, "") if pattern.fullmatch(cell) else cell
    if np.isnan(value := decimals.parse(cell)):
        raise ValueError(f"{cell!r} is not a number. Write it like 0.25 or 20e6")
    return value


def degrees(cell: str, hemispheres: str) -> float:
    """An angle such as -37.81, 37.81° S or 37°48'54"S. `hemispheres` is "NS" or "EW"."""
    match = _ANGLE.fullmatch(cell)
    if match is None:
        if np.isnan(value := decimals.parse(cell)) or "%" in cell:
            raise ValueError(f"{cell!r} is not an angle. Write degrees like -37.8152")
        return value
    letter = (match["before"] + match["after"]).upper()
    whole, minutes, seconds = (decimals.parse(part or "0") for part in match.groups()[2:5])
    if letter not in ("", *hemispheres):
        raise ValueError(f"{cell!r} is not {' or '.join(hemispheres)}. The columns may be swapped")
    negative = match["sign"] in ("-", "−")
    if max(minutes, seconds) > 60 or (negative and letter == hemispheres[0]):
        raise ValueError(f"{cell!r} is not an angle. Write degrees like -37.8152")
    return (-1 if negative or letter == hemispheres[1] else 1) * (
        whole + minutes / 60 + seconds / 3600
    )
