"""What a plan's utilities are worth together."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._base.errors import InputError

# Beyond it, the power of a small utility overflows. At 50 a plan is as good as max-min fair.
_MOST_FAIRNESS = 50


def check_fairness(fairness: Any) -> float:
    """A user's α as a float."""
    try:
        alpha = float(fairness)
    except (TypeError, ValueError):
        alpha = math.nan
    if not 0 <= alpha <= _MOST_FAIRNESS:
        raise InputError(
            f"fairness is {fairness!r}. Give an α from 0 (the highest total) to {_MOST_FAIRNESS} "
            "(near max-min); 1 is proportional fairness."
        )
    return alpha


@dataclass(frozen=True)
class Welfare:
    """α-fairness: Σ ρ U^(1 − α) / (1 − α), or Σ ρ ln U at α = 1. With no α, it is plain Σ U."""

    weight: Float[np.ndarray, " ue"]
    fairness: float | None = 1

    def value(self, utility: Float[np.ndarray, " ue"]) -> float:
        if self.fairness is None:
            return float(utility.sum())
        power = 1 - self.fairness
        with np.errstate(divide="ignore", over="ignore"):
            worth = utility**power / power if power else np.log(utility)
        return float((self.weight * worth).sum())

    def gap(self, bound: float, objective: float) -> float:
        """The logarithm of the factor by which all utilities would have to rise to reach `bound`.

        At α = 1 that is (bound − objective) / Σ ρ, which also serves for plain Σ U.
        """
        if bound == objective:  # both can be −∞
            return 0.0
        if self.fairness is None or self.fairness == 1:
            return (bound - objective) / float(self.weight.sum())
        if objective in (0, -math.inf) or bound * objective <= 0:
            return math.inf
        return math.log(bound / objective) / (1 - self.fairness)
