"""`Reading`: what a user can say about how a corpus is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike

PixelRange = tuple[float, float]


@dataclass(frozen=True, init=False)
class Reading:
    """How to read a corpus.

    Attributes:
        labels: a table that gives each file's class, in place of class folders.
        label_column: the title of its column of classes, or that column's number from 1.
        ignore: globs of files and folders to leave out.
        pixel_range: the values of 16-bit and float pictures that become black and white.
    """

    labels: PathLike | None
    label_column: str | None
    ignore: tuple[str, ...]
    pixel_range: PixelRange | None

    def __init__(
        self,
        labels: PathLike | None = None,
        label_column: str | int | None = None,
        ignore: str | Sequence[str] | None = (),
        pixel_range: Sequence[float] | None = None,
    ) -> None:
        if label_column is not None and labels is None:
            raise InputError("--label-column names a column of --labels. Give that table too.")
        vars(self).update(
            labels=labels,
            label_column=None if label_column is None else str(label_column),
            ignore=(ignore,) if isinstance(ignore, str) else tuple(dict.fromkeys(ignore or ())),
            pixel_range=None if pixel_range is None else _checked_range(pixel_range),
        )


def _checked_range(given: Sequence[float]) -> PixelRange:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--pixel-range needs two finite numbers, LOW below HIGH, not {given}.")
    return low, high
