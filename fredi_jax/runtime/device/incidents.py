"""Incidents: the runs of critical frames in a camera's sequences."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from fredi_jax.training._views import restarts

_LONGEST_PAUSE_S = 1.0  # within an incident; at 25 frames a second, decisions flicker
_LEAST_DATE = 1e8  # seconds; from 1973 on, a time is a date and no longer a place in a video


class Incident(NamedTuple):
    """Critical frames of one sequence, each next to the last or less than a second after it.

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
    """The incidents among frames that are in order. None spans a long gap in the recording."""
    flagged = np.flatnonzero(critical)
    apart = np.diff(flagged) > 1
    if times is not None:
        apart &= np.diff(times[flagged]) >= _LONGEST_PAUSE_S
    apart |= np.diff(restarts(sequences, times).cumsum()[flagged]) > 0
    found = []
    for images in np.split(flagged, np.flatnonzero(apart) + 1) if len(flagged) else ():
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
