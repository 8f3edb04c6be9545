"""`Reading`: what a user can say about how a corpus is read."""

import math
import os
from collections.abc import Sequence
from typing import Any, Self

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.sheets import Sheet

NONE = "none"  # as groups or sequences: use none that are named, and look for no twins
CRITICAL_BY_NAME = ("dogs", "dog", "critical", "1", "true", "yes")  # of two, unless told

PixelRange = tuple[float, float]
LabelFiles = PathLike | Sequence[PathLike] | None

_INHERITABLE = ("groups", "sequences", "fps")


class Reading:
    """How to read a corpus.

    Attributes:
        labels: files or folders that give each image's class, in place of class folders.
        label_column: the title of their column of classes, or that column's number from 1.
        ignore: globs of files and folders to leave out.
        pixel_range: the values of 16-bit and float pictures that become black and white.
        groups: what names each image's group: a column of the labels, `folder`, a regular
            expression whose first group is taken from the path, or `none`.
        sequences: what names each frame's sequence, in the same ways.
        fps: the most frames to take from each second of a video; by default all.
        critical: the classes of which one object makes a whole image critical.
        inherited: the fields that come from a run, and so need not suit this corpus.
    """

    def __init__(
        self,
        labels: LabelFiles = None,
        label_column: str | int | None = None,
        ignore: str | Sequence[str] | None = (),
        pixel_range: Sequence[float] | None = None,
        groups: str | None = None,
        sequences: str | None = None,
        fps: float | None = None,
        critical: str | Sequence[str] | None = (),
        inherited: frozenset[str] = frozenset(),
    ) -> None:
        if label_column is not None and not _several(labels):
            raise InputError("--label-column names a column of --labels. Give that table too.")
        self.labels: tuple[PathLike, ...] = _several(labels)
        self.label_column = None if label_column is None else str(label_column)
        self.ignore: tuple[str, ...] = _several(ignore)
        self.pixel_range = None if pixel_range is None else _checked_range(pixel_range)
        self.groups = _checked_spec("--groups", groups)
        self.sequences = _checked_spec("--sequences", sequences)
        self.fps = None if fps is None else _checked_rate(fps)
        self.critical: tuple[str, ...] = _several(critical)
        self.inherited = inherited

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Reading) and vars(self) == vars(other)

    def after(self, trained: Self) -> Self:
        """This reading of further images, completed by how a run's own images were read."""
        kept = {name: getattr(trained, name) for name in _INHERITABLE if not getattr(self, name)}
        return self.replace(
            **kept,
            ignore=trained.ignore + self.ignore,
            pixel_range=trained.pixel_range,
            critical=trained.critical,
            inherited=frozenset(kept),
        )

    def chosen_in(self, sheet: Sheet) -> int | None:
        """The column of classes that was named, if one was."""
        title = self.label_column
        return None if title is None else sheet.column(title, "--label-column")

    def replace(self, **changes: Any) -> Self:
        """A copy with other values in some fields."""
        return type(self)(**vars(self) | changes)


def _several(given: Any) -> tuple[Any, ...]:
    """One value or many, without repeats."""
    return (given,) if isinstance(given, str | os.PathLike) else tuple(dict.fromkeys(given or ()))


def _checked_range(given: Sequence[float]) -> PixelRange:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"--pixel-range needs two finite numbers, LOW below HIGH, not {given}.")
    return low, high


def _checked_spec(option: str, given: str | None) -> str | None:
    if given is not None and not (isinstance(given, str) and given.strip()):
        raise InputError(
            f"{option} needs a column's title, folder, a regular expression or none, "
            f"not {given!r:.60}."
        )
    return given


def _checked_rate(given: float) -> float:
    try:
        rate = float(given)
    except (TypeError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        raise InputError(f"--fps needs a positive number of frames a second, not {given}.")
    return rate
