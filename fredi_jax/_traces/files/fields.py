"""What a reader of traces is told, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

Critical = str | int | Sequence[str | int] | None


class Named(NamedTuple):
    """The columns that a user names: a title, and two globs."""

    label: str | None = None
    scores: str | None = None
    predictions: str | None = None


class Scored(NamedTuple):
    """Values in the `form` "margins" or "scores", and in words how they came about."""

    form: str
    values: np.ndarray
    meaning: str


@dataclass(frozen=True)
class Fields:
    """The contents of a file.

    Attributes:
        source: the columns or arrays that were read, in words; None for the package's own files.
        classes: how many classes the labels have.
        extras: the keywords of `Traces.from_scores`.
    """

    scored: Scored
    labels: np.ndarray
    source: str | None
    classes: int = 2
    extras: dict[str, Any] = field(default_factory=dict)
