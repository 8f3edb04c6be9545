"""The concave hull of each UE's options: all that matters when capacity is bought at a price."""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

# A jump of s events in demand is spread over prices ± this many temperatures / s, which adds at
# most one temperature to the UE's surplus.
_SPREAD = 4


@dataclass(frozen=True)
class Hull:
    """Corners by rising size. Below `slope[k]`, a UE buys corner k + 1 rather than k.

    Rows are filled up with their last corner and slopes of −∞, to a power of two.
    """

    size: Float[np.ndarray, "ue corner"]
    value: Float[np.ndarray, "ue corner"]
    slope: Float[np.ndarray, "ue corner"]

    @classmethod
    def of(cls, size: np.ndarray, value: np.ndarray) -> "Hull":
        """From options that rise in size and value, followed by spare slots worth −∞."""
        ue, slot = np.nonzero(np.isfinite(value))
        sizes, values = size[ue, slot], value[ue, slot]
        while True:
            inner = ue[1:] == ue[:-1]
            slopes = np.diff(values) / np.where(inner, np.diff(sizes), 1)
            corner = np.ones(len(ue), bool)
            corner[1:-1] = ~(inner[:-1] & inner[1:]) | (slopes[:-1] > slopes[1:] * (1 + 1e-12))
            if corner.all():
                break
            ue, sizes, values = ue[corner], sizes[corner], values[corner]
        counts = np.bincount(ue)
        columns = np.arange(1 << int(counts.max()).bit_length())
        places = (counts.cumsum() - counts)[:, None] + np.minimum(columns, counts[:, None] - 1)
        slopes = np.append(np.where(inner, slopes, -np.inf), -np.inf)
        return cls(sizes[places], values[places], slopes[places])

    def _corner(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        """The flat index of the best corner at each price, by bisection."""
        step, slope = self.slope.shape[1], self.slope.ravel()
        place = np.broadcast_to(ue * step, np.broadcast_shapes(ue.shape, price.shape)).copy()
        while step := step // 2:
            place += step * (slope[step - 1 :][place] > price)
        return place

    def surplus(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        place = self._corner(ue, price)
        return self.value.take(place) - price * self.size.take(place)

    def respond(
        self, ue: np.ndarray, price: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `Demand.respond`. Demand passes from one corner to the next on a ramp of prices."""
        place = self._corner(ue, price)
        size = self.size.take(place)
        surplus, curvature = self.value.take(place) - price * size, np.zeros(len(ue))
        # The edges above and below the corner. Before a row's first lies another's spare slot.
        for edge, sign in ((place, 1), (place - 1, -1)):
            jump = self._jump.take(edge)
            reach = np.minimum(_SPREAD * temperature / jump, self._widest_ramp.take(edge))
            depth = np.maximum(reach - np.abs(price - self.slope.take(edge)), 0)
            steepness = (depth > 0) * jump / (2 * reach)
            surplus += steepness * depth**2 / 2
            size += sign * steepness * depth
            curvature += steepness
        return surplus, size, curvature

    @functools.cached_property
    def _jump(self) -> Float[np.ndarray, "ue corner"]:
        """The events that each edge adds."""
        return np.maximum(np.diff(self.size, append=0), 1)

    @functools.cached_property
    def _widest_ramp(self) -> Float[np.ndarray, "ue corner"]:
        """How far each edge's ramp may reach: no further than the prices of its neighbours."""
        real = np.isfinite(self.slope)
        slope = np.where(real, self.slope, 0)
        below = -np.diff(slope, append=0)
        above = np.where(np.arange(slope.shape[1]) > 0, np.roll(below, 1, axis=1), np.inf)
        return np.where(real, np.minimum(below, above), 1)
