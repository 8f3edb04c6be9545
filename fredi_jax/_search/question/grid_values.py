"""A user's own thresholds, from an array or a file."""

import contextlib
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._base import decimals
from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.files import PathLike
from fredi_jax._base.sheets import naming
from fredi_jax._base.tables import MAX_BYTES

_SHAPES = "Give [threshold] for all UEs, or [UE, threshold] with a row for each."


def checked_thresholds(given: Any) -> Float[np.ndarray, "*ue threshold"]:
    """Ascending probabilities in float64. Rows may differ in length, and repeat a threshold."""
    values = _rectangle(given)
    if values.ndim == 0:
        raise InputError(f"grid is the one number {values:g}. Give a spacing as step. {_SHAPES}")
    if values.ndim > 2 or not values.size:
        raise InputError(f"grid has shape {list(values.shape)}. {_SHAPES}")
    if (outside := ~((values >= 0) & (values <= 1))).any():
        place = np.argwhere(outside)[0]
        raise InputError(
            f"grid must hold probabilities in [0, 1], but grid{place.tolist()} is "
            f"{values[*place]}. For margins, give 1 / (1 + exp(−margin))."
        )
    if (falls := np.diff(values) < 0).any():
        *row, before = np.argwhere(falls)[0].tolist()
        raise InputError(
            f"grid must be in ascending order, but grid{[*row, before + 1]} is "
            f"{values[*row, before + 1]} after {values[*row, before]}. Sort it first."
        )
    values = (np.unique(values) if values.ndim == 1 else values) + 0.0  # which unsigns a zero
    values.setflags(write=False)
    return values


def _rectangle(given: Any) -> np.ndarray:
    """`given` as floats. Rows that are shorter than others repeat their last entry."""
    try:
        if isinstance(given, Sequence) and given and all(np.ndim(row) == 1 for row in given):
            width = max(map(len, given))
            given = [np.pad(row, (0, width - len(row)), "edge") for row in given]
        values = np.asarray(given)
        if values.dtype.kind in "iuf":
            return values.astype(np.float64)
    except (TypeError, ValueError):
        pass
    raise InputError(f"grid must hold numbers, and at least one in each row. {_SHAPES}")


def read_thresholds(path: PathLike, names: Sequence[str]) -> Float[np.ndarray, "*ue threshold"]:
    """The thresholds in a npy, JSON or text file. `names` are the words that could be meant."""
    file = Path(path).expanduser()
    if not file.exists() or file.is_dir():
        raise InputError(
            f"The grid {str(path)!r} is neither a kind of grid nor a file of thresholds. "
            + suggestion(str(path), names)
        )
    with naming(path):
        if file.suffix.lower() == ".npy":
            try:
                return checked_thresholds(np.load(file, allow_pickle=False))
            except InputError:
                raise
            except (ValueError, EOFError):
                raise InputError("is no array of numbers. Write it with numpy.save.") from None
        text = read_text(file, MAX_BYTES)
        with contextlib.suppress(json.JSONDecodeError):
            if isinstance(stored := json.loads(text), list):
                return checked_thresholds(stored)
        return checked_thresholds(_parsed(text))


def _parsed(text: str) -> list[float] | list[list[float]]:
    """One line or one column of numbers as a list, and several lines as a row for each."""
    # Beside semicolons or tabs, and in a column of "0,25", a comma is the decimal sign.
    decimal_commas = re.search(r"[;\t]", text) or not re.search(r"\.|,.*,", text)
    separator = r"[;\s]+" if decimal_commas else r"[,\s]+"
    rows, titled = [], False
    for number, line in enumerate(text.splitlines(), 1):
        cells = [cell for cell in re.split(separator, line.partition("#")[0]) if cell]
        row = list(map(decimals.parse, cells))
        if not (unread := np.isnan(row)).any():
            rows += [row] if row else []
        elif rows or titled or not unread.all():
            raise InputError(
                f"line {number}: {cells[unread.argmax()][:40]!r} is no number. Write the "
                "thresholds on one line or in one column, or on a line for each UE."
            )
        else:
            titled = True
    if not rows:
        raise InputError("holds no thresholds. Write them on one line or in one column.")
    if len(rows) == 1 or all(len(row) == 1 for row in rows):
        return [threshold for row in rows for threshold in row]
    return rows
