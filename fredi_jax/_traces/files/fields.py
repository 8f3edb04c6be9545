"""What a reader of traces returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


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
