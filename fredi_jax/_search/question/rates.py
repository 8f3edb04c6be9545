"""The paper's detection metrics, derived from counts and from the weights of the two classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np


class Rates:
    """The metrics of any result that counts true and false positives, such as a frontier.

    `tp` and `fp` are [*ue, n], and `events` and `positives` are [*ue].
    """

    tp: np.ndarray
    fp: np.ndarray
    events: np.ndarray
    positives: np.ndarray
    _weights: np.ndarray  # [*ue, class], of a normal and of a critical event

    @property
    def prevalence(self) -> np.ndarray:
        """The share of critical events that the load, F1 and saving assume."""
        return self._weights[..., 1] * self.positives / self._total[..., 0]

    @property
    def tpr(self) -> np.ndarray:
        """Share of critical events detected: the paper's utility."""
        return self.tp / self.positives[..., None]

    @property
    def fpr(self) -> np.ndarray:
        """Share of normal events declared critical."""
        return self.fp / (self.events - self.positives)[..., None]

    @property
    def f1(self) -> np.ndarray:
        """Harmonic mean of precision and TPR."""
        weight = self._weights[..., 1:]
        return f1_score(weight * self.tp, self._sent, weight * self.positives[..., None])

    @property
    def load(self) -> np.ndarray:
        """Share of events offloaded."""
        return self._sent / self._total

    @property
    def _sent(self) -> np.ndarray:
        return self._weights[..., :1] * self.fp + self._weights[..., 1:] * self.tp

    @property
    def _total(self) -> np.ndarray:
        sizes = np.stack([self.events - self.positives, self.positives], -1)
        return (self._weights * sizes).sum(-1, keepdims=True)


@dataclass(frozen=True)
class Counts(Rates):
    """Bare counts of true and false positives, with their metrics."""

    tp: np.ndarray
    fp: np.ndarray
    events: np.ndarray
    positives: np.ndarray
    _weights: np.ndarray


def f1_score(tp: Any, offloaded: Any, positives: Any) -> Any:
    """2·TP / (2·TP + FP + FN). One division, so that equal ratios tie exactly."""
    return 2 * tp / (offloaded + positives)


def utility(objective: str, metrics: Any) -> np.ndarray:
    """The `objective` as a number in [0, 1] that is better when higher."""
    if objective == "load":
        return 1 - metrics.load
    return np.maximum(getattr(metrics, objective), 0)
