"""The exit rule over a whole plane of pairs, for events that have weights.

The engines count events. A guarantee over groups has to weigh them, on few enough thresholds that
NumPy needs less time than a compilation would.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._search.question.axis import Pairs

Plane = Float[np.ndarray, "weighing sample row column"]
Weights = Float[np.ndarray, "weighing event"]


class Spans(NamedTuple):
    """An event goes on after an exit in the rows below `rows` and the columns from `columns` on.

    Rows are ascending lower thresholds, and columns ascending upper ones.
    """

    rows: Int[np.ndarray, "event exit"]
    columns: Int[np.ndarray, "event exit"]
    shape: tuple[int, int]

    @classmethod
    def of(cls, values: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> "Spans":
        """For scores or margins [event, exit], and thresholds in the same form."""
        rows = np.minimum.accumulate(lows.searchsorted(values, "left"), axis=1)
        columns = np.maximum.accumulate(highs.searchsorted(values, "right"), axis=1)
        return cls(rows, columns, (len(lows), len(highs)))

    @classmethod
    def of_pairs(
        cls, values: np.ndarray, form: str, pairs: Pairs
    ) -> tuple["Spans", np.ndarray, np.ndarray]:
        """The spans on the thresholds that `pairs` use, and each pair's row and column."""
        edges = pairs.axis.edges(form, values.dtype)
        (lows, row), (highs, column) = map(_distinct, (pairs.low, pairs.high))
        return cls.of(values, edges[lows], edges[highs]), row, column

    def offloaded(self, sample: np.ndarray, samples: int, weights: Weights) -> Plane:
        """The weight of the offloaded events in each of so many samples. `sample` is [event]."""
        before = np.pad(self.columns[:, :-1], [(0, 0), (1, 0)])
        rises = before < self.columns
        event = np.nonzero(rises)[0]
        columns = np.stack([before[rises], self.columns[rises]])
        signed = (np.array([[1], [-1]]) * one[event] for one in weights)
        return self._sums(sample[event], samples, self.rows[rises], columns, signed)

    def cost(self, sample: np.ndarray, samples: int, weights: Weights, costs: np.ndarray) -> Plane:
        """The same for the cost beyond the first exit, given the cumulative `costs` [exit]."""
        steps = (np.outer(one, np.diff(costs)) for one in weights)
        return self._sums(sample[:, None], samples, self.rows[:, :-1], self.columns[:, :-1], steps)

    def reach(self, row: int) -> Int[np.ndarray, " event"]:
        """In one row, each event is offloaded in the columns below this."""
        return (self.columns * (row < self.rows)).max(1)

    def _sums(
        self,
        sample: np.ndarray,
        samples: int,
        rows: np.ndarray,
        columns: np.ndarray,
        weighings: Iterable[np.ndarray],
    ) -> Plane:
        """Each weight, added to the rows below its row and the columns from its column on."""
        height, width = self.shape[0] + 1, self.shape[1] + 1
        cells = ((sample * height + rows) * width + columns).ravel()
        size = samples * height * width
        sums = np.array([np.bincount(cells, weights.ravel(), size) for weights in weighings], float)
        sums = sums.reshape(-1, samples, height, width)
        for row in range(height - 2, 0, -1):  # several times as fast as cumsum along this axis
            sums[:, :, row] += sums[:, :, row + 1]
        return sums.cumsum(-1, out=sums)[:, :, 1:, :-1]


def _distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    present = np.bincount(indices) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[indices]
