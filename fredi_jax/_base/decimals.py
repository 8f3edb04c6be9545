"""Numbers as people type them."""

import math
import re
from collections.abc import Callable, Iterable

import numpy as np

_NOISE = re.compile(r"""[\s'"=\u200b]""")
_TWO_NUMBERS = re.compile(r"\d\s+(?!\d{3}(\D|$))\d")  # 1 3, and not 1 300
# 1,200 or 1.200: a thousand and two hundred, or a little over one.
_AMBIGUOUS = re.compile(r"[-−+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    ",": re.compile(r"[-−+]?[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d*)?"),
    ".": re.compile(r"[-−+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_HUNDREDS = re.compile(r"[-−+]?[1-9]\d\d")
_FRACTION = re.compile(r"[-−+]?\d*([.,])\d+([eE][-+]?\d+)?")


def parse(cell: str) -> float:
    """Read a number with a decimal point or comma, or a percentage; NaN if it is none."""
    if _TWO_NUMBERS.search(cell):
        return np.nan
    text = _NOISE.sub("", cell).replace("−", "-").replace(",", ".")
    try:
        return float(text[:-1] + "e-2" if text.endswith("%") else text)
    except ValueError:
        return np.nan


def is_number(cell: str) -> bool:
    """Whether `parse` reads a cell."""
    return not math.isnan(parse(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that a table's unambiguous numbers agree on, or None."""
    matches = (_FRACTION.fullmatch(cell) for cell in cells if not _AMBIGUOUS.fullmatch(cell))
    marks = {match[1] for match in matches if match}
    return marks.pop() if len(marks) == 1 else None


def ungrouping(cells: Iterable[str], mark: str | None) -> Callable[[str], str]:
    """A function that takes the separators of thousands out of one of a column's `cells`.

    `mark` is the table's decimal mark. Where that leaves a doubt, it raises ValueError.
    """
    # Beside 950, a little over one would be 1.2 and not 1.200.
    has_hundreds = any(map(_HUNDREDS.fullmatch, cells))

    def ungrouped(cell: str) -> str:
        if not _AMBIGUOUS.fullmatch(cell):
            signs = (sign for sign, pattern in _GROUPED.items() if pattern.fullmatch(cell))
            return cell.replace(next(signs, ""), "")
        sign, whole = cell[-4], cell[:-4] + cell[-3:]
        if mark is None and (sign == "," or (has_hundreds and cell.endswith("0"))):
            fraction = f"{cell[:-4]}.{cell[-3:]}0"
            raise ValueError(f"{cell!r} may be {whole} or {fraction}. Write one of those")
        return cell if mark in (None, sign) else whole

    return ungrouped


def complement(scores: np.ndarray) -> np.ndarray:
    """1 − score, such that the complement of 0.9 is 0.1 and not 0.09999999999999998."""
    digits = np.finfo(scores.dtype).precision
    wide = scores.astype(np.float64)
    typed = wide.round(digits)
    is_typed = typed.astype(scores.dtype) == scores
    return np.where(is_typed, (1 - typed).round(digits), 1 - wide).astype(scores.dtype)
