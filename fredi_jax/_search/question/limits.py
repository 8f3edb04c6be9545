"""What a chosen pair must be best at, and what it must obey."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtrc, betaincinv

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search.question.capacity import check_share

OBJECTIVES = ("tpr", "f1", "saving", "load")


@dataclass(frozen=True)
class Limits:
    """The objective and the constraints that all UEs of a search share; None is no constraint."""

    objective: str
    min_saving: float | None
    min_tpr: float | None
    max_fpr: float | None
    confidence: float | None
    max_overflow: float | None

    @classmethod
    def checked(
        cls, objective: str, min_saving: Any, can_overspend: bool, **shares: float | None
    ) -> "Limits":
        """From users' arguments. If the exits `can_overspend`, a saving may be negative."""
        check_choice("objective", objective, OBJECTIVES)
        if can_overspend and isinstance(min_saving, int | float) and -math.inf < min_saving < 0:
            saving: float | None = float(min_saving)
        else:
            saving = min_saving if min_saving is None else check_share("min_saving", min_saving)
        given = {name: x if x is None else check_share(name, x) for name, x in shares.items()}
        if given["confidence"] is not None:
            _check_confidence(given["confidence"])
        return cls(objective, saving, **given)

    @property
    def risk(self) -> float:
        """The probability with which a guarded pair may break a limit."""
        assert self.confidence is not None
        return 1 - self.confidence

    def max_rates(self, period: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """The highest offload rate that each capacity allows in a period."""
        capacity = np.minimum(capacity, period)
        rate = capacity / period
        if self.max_overflow is None:
            return rate
        safe = betaincinv(capacity + 1, np.maximum(period - capacity, 1), self.max_overflow)
        return np.where(capacity < period, np.minimum(rate, safe), 1.0)


def _check_confidence(confidence: float) -> float:
    if (level := check_share("confidence", confidence)) in (0, 1):
        raise InputError("confidence must lie strictly between 0 and 1, such as 0.95.")
    return level


def shared_confidence(confidence: float, ues: int) -> float:
    """The confidence for each of `ues` promises, so that all hold at once with `confidence`.

    This is Bonferroni's split, which also holds for UEs that share their traces.
    """
    return 1 - (1 - _check_confidence(confidence)) / ues


def overflow_probability(rate: np.ndarray, period: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """P(more than `capacity` of `period` independent events are offloaded)."""
    return bdtrc(np.minimum(capacity, period), period, rate)
