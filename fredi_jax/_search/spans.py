"""The exit rule over a whole plane of pairs, for events that have weights.

The engines count events. A guarantee over groups has to weigh them, on few enough thresholds that
NumPy needs less time than a compilation would.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._search.question.axis import Pairs

Plane = Float[np.ndarray, "sample row column"]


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

    def offloaded(self, sample: np.ndarray, samples: int, weights: np.ndarray) -> Plane:
        """The weight of each sample's offloaded events. `sample` and `weights` are [event]."""
        before = np.pad(self.columns[:, :-1], [(0, 0), (1, 0)])
        event, exit = np.nonzero(before < self.columns)
        columns = np.stack([before[event, exit], self.columns[event, exit]])
        signed = np.array([[1], [-1]]) * weights[event]
        return self._sums(sample[event], samples, self.rows[event, exit], columns, signed)

    def cost(
        self, sample: np.ndarray, samples: int, weights: np.ndarray, costs: np.ndarray
    ) -> Plane:
        """The same for the cost beyond the first exit, given the cumulative `costs` [exit]."""
        going_on = self.rows[:, :-1], self.columns[:, :-1]
        return self._sums(sample[:, None], samples, *going_on, weights[:, None] * np.diff(costs))

    def reach(self, row: int) -> Int[np.ndarray, " event"]:
        """In one row, each event is offloaded in the columns below this."""
        return (self.columns * (row < self.rows)).max(1)

    def _sums(
        self,
        sample: np.ndarray,
        samples: int,
        rows: np.ndarray,
        columns: np.ndarray,
        weights: np.ndarray,
    ) -> Plane:
        """Each weight, added to the rows below its row and the columns from its column on."""
        height, width = self.shape[0] + 1, self.shape[1] + 1
        cells = (sample * height + rows) * width + columns
        corners = np.bincount(cells.ravel(), weights.ravel(), samples * height * width)
        return corners.reshape(samples, height, width)[:, :0:-1, :-1].cumsum(1)[:, ::-1].cumsum(2)


def _distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    present = np.bincount(indices) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[indices]
