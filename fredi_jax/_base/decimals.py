"""Numbers as people type them."""

import re
from collections.abc import Iterable

import numpy as np

_NOISE = re.compile(r"""[\s'"=\u200b]""")
# 1,200 or 1.200: a thousand and two hundred, or a little over one.
_AMBIGUOUS = re.compile(r"[-−+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ",": re.compile(r"[-−+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ".": re.compile(r"[-−+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_FRACTION = re.compile(r"[-−+]?\d*([.,])\d+([eE][-+]?\d+)?")


def parse(cell: str) -> float:
    """Read a number with a decimal point or comma, or a percentage; NaN if it is none."""
    text = _NOISE.sub("", cell).replace("−", "-").replace(",", ".")
    try:
        return float(text[:-1] + "e-2" if text.endswith("%") else text)
    except ValueError:
        return np.nan


def is_number(cell: str) -> bool:
    """Whether `parse` reads a cell."""
    return not np.isnan(parse(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's unambiguous numbers agree on, or None."""
    matches = (_FRACTION.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
    marks = {match[1] for match in matches if match}
    return marks.pop() if len(marks) == 1 else None


def quantity(cell: str, mark: str | None) -> float:
    """A number that may group its thousands, beside the decimal `mark`. A fault is a ValueError."""
    if _AMBIGUOUS.fullmatch(cell) and (grouping := cell[-4]) != mark:
        if mark is not None:
            cell = cell.replace(grouping, "")
        elif grouping == ",":
            whole, fraction = cell.replace(",", ""), cell.replace(",", ".")
            raise ValueError(f"{cell!r} may be {whole} or {fraction}. Write one of those")
    elif not _AMBIGUOUS.fullmatch(cell):
        for grouping, pattern in _GROUPED.items():
            cell = cell.replace(grouping, "") if pattern.fullmatch(cell) else cell
    if np.isnan(value := parse(cell)):
        raise ValueError(f"{cell!r} is not a number. Write it like 0.25 or 20e6")
    return value


def complement(scores: np.ndarray) -> np.ndarray:
    """1 − score, such that the complement of 0.9 is 0.1 and not 0.09999999999999998."""
    digits = np.finfo(scores.dtype).precision
    wide = scores.astype(np.float64)
    typed = wide.round(digits)
    is_typed = typed.astype(scores.dtype) == scores
    return np.where(is_typed, (1 - typed).round(digits), 1 - wide).astype(scores.dtype)
