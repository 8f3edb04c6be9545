"""The paper's detection metrics, derived from counts."""

from typing import Any

import numpy as np


class Rates:
    """For results with `tp` and `fp` [*ue, n], and `events` and `positives` [*ue]."""

    tp: np.ndarray
    fp: np.ndarray
    events: np.ndarray
    positives: np.ndarray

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
        return f1_score(self.tp, self.tp + self.fp, self.positives[..., None])

    @property
    def load(self) -> np.ndarray:
        """Share of events offloaded."""
        return (self.tp + self.fp) / self.events[..., None]


def f1_score(tp: Any, offloaded: Any, positives: Any) -> Any:
    """2·TP / (2·TP + FP + FN). One division, so that equal ratios tie exactly."""
    return 2 * tp / (offloaded + positives)
