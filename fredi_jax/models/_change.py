"""The change view: what differs from a camera's running background. This module imports no JAX.

    d = frame − background
    change = clip(128 + GAIN · (d − mean of d), 0, 255), with the mean taken for each colour
    background ← background + RATE · d

The first frame starts the background, so its change is plain grey.
"""

import collections
import statistics
from collections.abc import Hashable
from typing import Literal

import numpy as np

View = Literal["picture", "change"]

RATE = 0.2
GAIN = 4.0
GREY = 128.5  # the half makes a cut to whole bytes round
KEPT = (1 - RATE) / GAIN  # of the amplified difference, between a frame and the next background
_MACS_PER_VALUE = 3  # the mean, the gain and the update

# A gap is long if it exceeds so many of the recent intervals, and also so many seconds.
_LONG_GAP_INTERVALS, _LONG_GAP_SECONDS = 20, 10.0
_RECENT_INTERVALS = 9
_ASSUMED_INTERVAL_S = 180.0  # after a sequence's first frame, so that an hour is a long gap there


def no_background(size: int) -> np.ndarray:
    """The background before the first frame of `size` pixels: zeros."""
    return np.zeros((size, size, 3), np.float32)


def background_macs(size: int) -> int:
    """The multiply-adds of `see_change` for one frame."""
    return _MACS_PER_VALUE * no_background(size).size


def see_change(frame: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The change in a frame, and the next background. An export rounds at the very same steps.

    Args:
        frame: RGB bytes, [size, size, 3].
        background: from the frame before, or `no_background`.
    """
    values = frame.astype(np.float32) + 1  # so that a black frame is not "no frame yet"
    gained = (values - background) * (GAIN if background[0, 0, 0] else 0)
    change = np.clip(gained + (GREY - gained.mean(0).mean(0)), 0, 255)
    return change.astype(np.uint8), values - KEPT * gained


class Continuity:
    """Tells which frames of a stream start the background again."""

    def __init__(self) -> None:
        self._source: Hashable = None
        self._time: float | None = None
        self._intervals = collections.deque[float](maxlen=_RECENT_INTERVALS)

    def breaks(
        self, shape: tuple[int, ...], sequence: Hashable = None, time: float | None = None
    ) -> bool:
        """Whether this frame is the first, has another shape or sequence, or follows a long gap.

        Args:
            shape: of the frame as the camera gave it.
            sequence: its name.
            time: in seconds, if known. A step back in time counts as a gap.
        """
        before, self._time = self._time, time
        if (shape, sequence) != self._source:
            self._source = shape, sequence
            self._intervals.clear()
            return True
        if time is None or before is None or not abs(time - before) > 0:  # also if one is NaN
            return False
        interval = abs(time - before)
        usual = statistics.median_low(self._intervals or [_ASSUMED_INTERVAL_S])
        self._intervals.append(interval)
        return time < before or interval > max(_LONG_GAP_INTERVALS * usual, _LONG_GAP_SECONDS)
