"""Overflow counted in real periods of consecutive frames.

An incident makes every frame critical for a while, so a binomial tail says nothing of a camera.
"""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grouping import Grouping
from fredi_jax._search.spans import Spans

_MOST_FRAMES = 2**19  # in all windows together; past that, they start some frames apart
_ROUNDING = 1e-12


def why_no_windows(grouping: Grouping, own: Conditions) -> str | None:
    """Why one UE's sequences cannot show how often a period overflows, and the remedy."""
    lengths = np.sort([len(frames) for frames in grouping.sequences])
    longest = lengths[np.searchsorted(2 * lengths.cumsum(), lengths.sum(), "right")]
    if own.period > longest:
        return (
            f"most frames lie in sequences shorter than the period of {own.period:,} events. "
            f"Give a period of at most {longest:,}."
        )
    if not np.isnan(own.prevalence):
        return "they show incidents as often as they were recorded. Leave the prevalence out."
    return None


class Windows(NamedTuple):
    """The stretches of one period's frames within the sequences, and the group of each."""

    frames: Int[np.ndarray, "window period"]
    group: Int[np.ndarray, " window"]

    @classmethod
    def of(cls, grouping: Grouping, period: int) -> "Windows":
        """Those that start at every frame, or at evenly spread ones if these are too many."""
        usable = [frames for frames in grouping.sequences if len(frames) >= period]
        starts = sum(len(frames) - period + 1 for frames in usable)
        stride = min(math.ceil(starts * period / _MOST_FRAMES), period)
        windows = []
        for frames in usable:
            last = len(frames) - period
            first = np.linspace(0, last, math.ceil(last / stride) + 1).round().astype(int)
            windows.append(frames[first[:, None] + np.arange(period)])
        joined = np.concatenate(windows)
        return cls(joined, grouping.group[joined[:, 0]])

    @property
    def period(self) -> int:
        """The number of frames in a window."""
        return self.frames.shape[1]

    def within(self, events: np.ndarray) -> "Windows":
        """Those in the groups that a mask of the events picks."""
        kept = events[self.frames[:, 0]]
        return Windows(self.frames[kept], self.group[kept])

    def overflow(self, offloaded: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        """The share of the windows that exceed each capacity, if these events are `offloaded`."""
        counts = np.sort(offloaded[self.frames].sum(1))
        return (len(counts) - counts.searchsorted(capacities, "right")) / len(counts)

    def rates_needed(
        self, values: np.ndarray, form: str, pairs: Pairs, allowed: float, by_group: bool = False
    ) -> Float[np.ndarray, " pair"]:
        """The least capacity / period that at most an `allowed` share of the windows exceed.

        With `by_group`, that must also hold when each group counts once.
        """
        if allowed < 0 or not len(self.frames):
            return np.ones(len(pairs.low))
        weighings = [np.ones(len(self.group)), 1 / np.bincount(self.group)[self.group]]
        shares = [np.repeat(x / x.sum(), self.period) for x in weighings[: 1 + by_group]]
        spans, row, column = Spans.of_pairs(values, form, pairs)
        width, needed = spans.shape[1] + 1, np.zeros(spans.shape, int)
        reach = np.empty(0)
        for low in range(len(needed)):
            if np.array_equal(reach, reach := spans.reach(low).astype(np.int32)):
                needed[low] = needed[low - 1]
                continue
            # A window exceeds capacity c in the columns that its (c + 1)th highest frame reaches.
            cells = np.sort(reach[self.frames])[:, ::-1] + width * np.arange(self.period)
            for share in shares:
                ends = np.bincount(cells.ravel(), share, width * self.period).reshape(-1, width)
                exceeded = ends[:, :0:-1].cumsum(1)[:, ::-1] > allowed + _ROUNDING
                needed[low] = np.maximum(needed[low], exceeded.sum(0))
        return needed[row, column] / self.period
