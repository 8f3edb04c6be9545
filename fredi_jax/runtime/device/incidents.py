"""Incidents: the runs of critical frames in a camera's sequences."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from fredi_jax._base.sequences import in_order, runs

_LEAST_DATE = 1e8  # seconds; from 1973 on, a time is a date and no longer a place in a video


class Incident(NamedTuple):
    """Consecutive critical frames of one sequence.

    Attributes:
        images: their indices in the screening.
        start: the time of the first in seconds, or None if there are no times.
        end: the time of the last.
        peak: the index of the one with the highest margin.
    """

    sequence: str
    images: list[int]
    start: float | None
    end: float | None
    peak: int


def incidents(
    critical: np.ndarray, margin: np.ndarray, sequences: Sequence[str], times: np.ndarray | None
) -> list[Incident]:
    """The incidents of each sequence in turn."""
    found = []
    for frames in sorted(in_order(sequences, times), key=min):
        for images in (frames[run] for run in runs(critical[frames])):
            start, end = (None, None) if times is None else times[images[[0, -1]]].tolist()
            peak = int(images[margin[images].argmax()])
            found.append(Incident(sequences[peak], images.tolist(), start, end, peak))
    return found


def clock(seconds: float) -> str:
    """A time as people read it: a place in a video, or a date in UTC.

    >>> clock(83.25), clock(3723), clock(1717164179)
    ('1:23.25', '1:02:03.00', '2024-05-31 14:02:59')
    """
    if _LEAST_DATE <= seconds < 1e11:
        return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S}"
    minutes, hundredths = divmod(round(100 * abs(seconds)), 6000)
    whole = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else str(minutes)
    return f"{'-' if seconds < 0 else ''}{whole}:{hundredths / 100:05.2f}"
