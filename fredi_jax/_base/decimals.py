"""Numbers as people type them."""

import re

import numpy as np

_NOISE = re.compile(r"""[\s'"=\u200b]""")


def parse(cell: str) -> float:
    """Read a number with a decimal point or comma, or a percentage; NaN if it is none."""
    text = _NOISE.sub("", cell).replace("−", "-").replace(",", ".")
    try:
        return float(text[:-1] + "e-2" if text.endswith("%") else text)
    except ValueError:
        return np.nan


def complement(scores: np.ndarray) -> np.ndarray:
    """1 − score, such that the complement of 0.9 is 0.1 and not 0.09999999999999998."""
    digits = np.finfo(scores.dtype).precision
    wide = scores.astype(np.float64)
    typed = wide.round(digits)
    is_typed = typed.astype(scores.dtype) == scores
    return np.where(is_typed, (1 - typed).round(digits), 1 - wide).astype(scores.dtype)
