"""Each UE's worth at every capacity, in the finite numbers that the solvers need.

The solvers are tuned for weights of mean 1, and for a worth that rises by about 0.01 when a utility
rises by a hundredth of itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from fredi_jax._search.question.capacity import whole
from fredi_jax.solvers.results.welfare import Welfare

Utility = Float[np.ndarray, "ue capacity"]

# How far the floor lies below the lowest total without it: far more than any rounding.
_FLOOR_MARGIN = 2


@dataclass(frozen=True)
class Worth:
    """A total of the `table`'s entries stands for the objective `scale` × (total + `offset`).

    In place of −∞ stands a `floor`, so low that the solvers leave as few UEs without utility as
    they can, and still serve the rest well. Totals up to `hopeless` hold it.
    """

    table: Utility
    scale: float = 1
    offset: float = 0
    floor: float = -math.inf
    hopeless: float = -math.inf

    @classmethod
    def of(cls, welfare: Welfare, utility: Utility, near: Float[np.ndarray, " ue"]) -> "Worth":
        """For any welfare. It is exact for the plans that beat one with the utilities `near`."""
        if welfare.fairness is None:
            return cls(utility)
        if welfare.fairness == 1:
            return cls.logarithm(welfare.weight, utility)
        return cls._power(welfare.weight, 1 - welfare.fairness, utility, near)

    @classmethod
    def logarithm(cls, weight: Float[np.ndarray, " ue"], utility: Utility) -> "Worth":
        """ρ ln U."""
        scale = float(weight.mean())
        finite = weight[:, None] / scale * np.log(np.where(utility > 0, utility, 1))
        floor = float(finite.min(1).sum()) - _FLOOR_MARGIN
        return cls(np.where(utility > 0, finite, floor), scale, 0, floor, floor + _FLOOR_MARGIN / 2)

    @classmethod
    def _power(
        cls, weight: np.ndarray, power: float, utility: Utility, near: np.ndarray
    ) -> "Worth":
        """ρ ((U / unit)^power − 1) / power, in the unit at which `near` totals 0."""
        counted = (near > 0) | (power > 0)
        unit = 1.0
        if near.any():
            least = near[near > 0].min()  # keeps the powers in range
            mean = np.average((near[counted] / least) ** power, weights=weight[counted])
            unit = float(least * mean ** (1 / power))
        with np.errstate(divide="ignore", over="ignore"):
            table = (weight / weight.mean())[:, None] * np.expm1(power * np.log(utility / unit))
        table /= power
        floor = -float(table.max(1).clip(0).sum()) - _FLOOR_MARGIN if power < 0 else -math.inf
        scale = float(weight.mean()) * unit**power
        return cls(np.maximum(table, floor), scale, len(weight) / power, floor)

    def total(self, capacity: Float[np.ndarray, " ue"]) -> float:
        return float(at_capacity(self.table, capacity).sum())

    def objective(self, total: float) -> float:
        return -math.inf if total <= self.hopeless else self.scale * (total + self.offset)


def at_capacity(table: Utility, capacity: Float[np.ndarray, " ue"]) -> Float[np.ndarray, " ue"]:
    """Each UE's entry at its whole capacity."""
    return table[np.arange(len(table)), whole(np.minimum(capacity, table.shape[1] - 1))]
