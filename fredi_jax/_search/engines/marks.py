"""The thresholds that a search has to visit, as the rows and columns of a plane.

An event goes past an exit exactly when α_l is below its lowest score so far and α_u above its
highest. That is a quadrant of the plane, and only at the corners of these does anything change.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

Marked = Bool[np.ndarray, "ue index"]


class Corner(NamedTuple):
    """An event is still undecided for threshold indices with low < `stop` and high ≥ `start`."""

    stop: Any
    start: Any

    @classmethod
    def of(cls, lowest: Any, highest: Any) -> "Corner":
        """The corner of an event whose ranks so far lie between these."""
        return cls((lowest + 1) >> 1, (highest >> 1) + 1)


def marks(ranks: Int[np.ndarray, "ue exit event"], index_bound: int) -> list[Marked]:
    """The lower and the upper thresholds that a best pair can have.

    Ties go to lower thresholds, and a lower α_u never costs more. So a best α_l is the first or
    sits on some event's record low, and a best α_u lies just above the highest score that some
    event has at one of its record lows or at its last exit. Short traces leave much unmarked.
    """
    ues = len(ranks)
    lows, highs = np.zeros((2, ues * index_bound), bool)
    own = np.arange(0, len(lows), index_bound)[:, None]
    lows[own] = True
    lowest = highest = ranks[:, 0]
    before = index_bound
    for rank in ranks.swapaxes(0, 1):
        lowest, highest = np.minimum(lowest, rank), np.maximum(highest, rank)
        stop, start = Corner.of(lowest, highest)
        lows[own + stop] = True
        highs[own + start * (stop < before)] = True
        before = stop
    highs[own + start], highs[own] = True, False  # no α_l is below the first
    return [lows.reshape(ues, -1), highs.reshape(ues, -1)]


class Side(NamedTuple):
    """The thresholds of a plane's rows, or of its columns."""

    indices: Int[Any, "*ue place"]  # ascending, and then the index bound as padding
    below: Int[Any, "*ue index"]  # how many of them lie below each index

    @classmethod
    def of(cls, marked: Marked, skip: int, length: int) -> "Side":
        """At most `length` of the `marked` thresholds, after the first `skip`."""
        ues, bound = marked.shape
        place = marked.cumsum(1, dtype=np.int32) - marked - skip
        taken = marked & (place >= 0) & (place < length)
        indices = np.full((ues, length), bound, np.int32)
        indices[np.arange(length) < taken.sum(1, keepdims=True)] = np.flatnonzero(taken) % bound
        return cls(indices, place.clip(0, length))


class Frame(NamedTuple):
    """A plane's rows and columns, and the part of it in which α_l is below α_u.

    Cells with the same `column − row + lead` make a slant. That part has those from 0 to `slants`.
    """

    lows: Side
    highs: Side
    rows_below: Int[Any, "*ue high"]  # in each column
    lead: Int[Any, "*ue"]
    slants: Int[Any, "*ue"]

    @classmethod
    def of(cls, lows: Side, highs: Side) -> "Frame":
        """For these rows and columns."""
        real = highs.indices < lows.below.shape[1]
        rows_below = np.take_along_axis(lows.below, highs.indices * real, axis=1)
        lead = (rows_below - 1 - np.arange(real.shape[1], dtype=np.int32)).max(1)
        return cls(lows, highs, rows_below, lead, real.sum(1, dtype=np.int32) + lead)

    @property
    def most_slants(self) -> int:
        """A bound on `slants`, from a short list, so that similar frames share a compilation."""
        shorter, longer = sorted(side.indices.shape[1] for side in (self.lows, self.highs))
        return longer if self.slants.max() <= longer else longer + shorter
