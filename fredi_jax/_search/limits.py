"""What a chosen pair must maximise and obey."""

from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, betaincinv

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search.batches import Batch
from fredi_jax._search.capacity import check_share, whole
from fredi_jax._search.rates import f1_score

OBJECTIVES = ("tpr", "f1")


@dataclass(frozen=True)
class Limits:
    """The objective and constraints of `frontier`; None is no constraint."""

    objective: str
    max_fpr: float | None
    min_saving: float | None
    confidence: float | None
    max_overflow: float | None

    @classmethod
    def checked(cls, objective: str, **shares: float | None) -> "Limits":
        """From users' arguments."""
        check_choice("objective", objective, OBJECTIVES)
        limits = cls(
            objective, **{k: x if x is None else check_share(k, x) for k, x in shares.items()}
        )
        if limits.confidence in (0, 1):
            raise InputError("confidence must lie strictly between 0 and 1, such as 0.95.")
        return limits

    def merit(self, tp: np.ndarray, offloaded: np.ndarray, positives: np.ndarray) -> np.ndarray:
        """The objective, or a number in the same order."""
        return tp if self.objective == "tpr" else f1_score(tp, offloaded, positives)

    def max_rates(self, period: np.ndarray, capacity: np.ndarray) -> np.ndarray:
        """The highest offload rate that each capacity allows in a period."""
        capacity = np.minimum(capacity, period)
        rate = capacity / period
        if self.max_overflow is None:
            return rate
        safe = betaincinv(capacity + 1, np.maximum(period - capacity, 1), self.max_overflow)
        return np.where(capacity < period, np.minimum(rate, safe), 1.0)


def max_cost(batch: Batch, min_saving: float | None) -> np.ndarray:
    """The most that each UE's events may cost beyond the first exit."""
    full = batch.events * batch.costs[:, -1]
    allowed = full if min_saving is None else whole((1 - min_saving) * full * (1 + 1e-14))
    return allowed - batch.events * batch.costs[:, 0]


def overflow_probability(rate: np.ndarray, period: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    """P(more than `capacity` of `period` independent events are offloaded)."""
    return bdtrc(np.minimum(capacity, period), period, rate)
