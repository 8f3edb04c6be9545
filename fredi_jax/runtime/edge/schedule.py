"""How long and how fast an edge classifier trains."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError


@dataclass(frozen=True)
class Schedule:
    """Passes over the events in an order that `seed` fixes, at a rate that decays as a cosine."""

    epochs: int = 4
    learning_rate: float = 3e-3
    seed: int = 0

    def __post_init__(self) -> None:
        check_count("epochs", self.epochs)
        check_count("seed", self.seed, least=0)
        rate = self.learning_rate
        if not (isinstance(rate, numbers.Real) and 0 < rate < math.inf):
            raise InputError(f"The learning rate must be a positive number, but is {rate!r}.")

    def rates(self, batches: int) -> np.ndarray:
        """The rate of each step, where an epoch has so many `batches`."""
        steps = self.epochs * batches
        return self.learning_rate * np.cos(np.pi / 2 * np.arange(steps) / steps) ** 2


def check_count(name: str, value: Any, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iu" or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, but is {value!r}.")
    return int(value)
