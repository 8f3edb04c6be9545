"""The thresholds that a search has to visit, as the rows and columns of a plane.

An event goes past an exit exactly when α_l is below its lowest score so far and α_u above its
highest. That is a quadrant of the plane, and only at the corners of these does anything change.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from fredi_jax._search.engines.tally import RankedEvents

Marked = Bool[np.ndarray, "ue index"]

_RANKS_AT_ONCE = 2**18  # more leave the cache, and with fewer the threads wait for each other


class Corner(NamedTuple):
    """An event is still undecided for threshold indices with low < `stop` and high ≥ `start`."""

    stop: Any
    start: Any

    @classmethod
    def of(cls, lowest: Any, highest: Any) -> "Corner":
        """The corner of an event whose ranks so far lie between these."""
        return cls((lowest + 1) >> 1, (highest >> 1) + 1)


def marks(events: RankedEvents, exists: Marked) -> list[Marked]:
    """The lower and the upper thresholds that a best pair can have. Short traces leave few.

    Ties go to lower thresholds, and a lower α_u never costs more. So a best α_l is the first or
    sits on some event's record low, and a best α_u lies just above the highest score that some
    event has at one of its record lows or at its last exit.
    """
    ranks = np.asarray(events.ranks).swapaxes(0, 1)
    (exits, ues, count), index_bound = ranks.shape, exists.shape[1]
    highs, loses = np.zeros((2, ues, index_bound), bool)
    saves_from = np.full((ues, index_bound), index_bound, ranks.dtype)
    length = max(_RANKS_AT_ONCE // (exits * count), 1)
    for part in (slice(first, first + length) for first in range(0, ues, length)):
        stop, start = Corner.of(*_records(ranks[:, part]))
        own = np.tile(np.arange(ues)[part] * index_bound, exits)  # each line's place in the tables
        falls, rises = np.ones((2, *stop.shape), bool)
        falls[1:], rises[1:] = stop[1:] < stop[:-1], start[1:] > start[:-1]
        at = np.flatnonzero(falls[: max(exits - 1, 1)])  # one at the last exit changes nothing
        ue, column = own.take(at // count), start.take(at)
        np.minimum.at(saves_from.ravel(), ue + stop.take(at), column)
        highs.ravel()[ue + column] = highs.ravel()[own[: len(start[0]), None] + start[-1]] = True
        at = np.flatnonzero(rises & events.critical[part])
        loses.ravel()[own.take(at // count) + stop.take(at)] = True
    loses[(np.diff(events.costs) == 0).any((1, 2))] = True  # a free stage beats nothing
    saves_from[~exists] = index_bound  # nor does a threshold beyond the last
    return [_unbeaten(saves_from, loses), highs & exists]


def _records(ranks: Int[np.ndarray, "exit ue event"]) -> tuple[np.ndarray, np.ndarray]:
    """Each event's lowest and highest rank so far. `accumulate` is many times as slow."""
    lowest, highest = ranks.copy(), ranks.copy()
    for exit in range(1, len(ranks)):
        np.minimum(lowest[exit - 1], lowest[exit], out=lowest[exit])
        np.maximum(highest[exit - 1], highest[exit], out=highest[exit])
    return lowest, highest


def _unbeaten(saves_from: Int[np.ndarray, "ue index"], loses: Marked) -> Marked:
    """The record lows that no higher α_l beats.

    Raising α_l to an index stops some event earlier, for every α_u from `saves_from` on, and where
    it `loses`, a critical event goes undetected. Until then it only saves. So an index is beaten
    if a higher one before the next loss saves from the same α_u on, or from a lower one.
    """
    bound = loses.shape[1]
    keys = loses.cumsum(1) * (bound + 1) + saves_from  # each loss starts a new minimum
    least = np.minimum.accumulate(keys[:, ::-1], axis=1)[:, ::-1]
    kept = saves_from < bound
    kept[:, :-1] &= keys[:, :-1] < least[:, 1:]
    kept[:, 0] = True
    return kept


class Side(NamedTuple):
    """The thresholds of a plane's rows, or of its columns."""

    indices: Int[Any, "*ue place"]  # ascending, and then the index bound as padding
    below: Int[Any, "*ue index"]  # how many of them lie below each index

    @classmethod
    def of(cls, marked: Marked, skip: int, length: int) -> "Side":
        """At most `length` of the `marked` thresholds, after the first `skip`."""
        ues, bound = marked.shape  # a power of two
        place = marked.cumsum(1, dtype=np.int32) - marked - skip
        taken = marked & (place >= 0) & (place < length)
        indices, found = np.full((ues, length), bound, np.int32), np.flatnonzero(taken)
        indices[np.arange(length) < taken.sum(1, keepdims=True)] = found & (bound - 1)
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
        usual = longer + shorter // 4 * bool(self.lead.max() > 0)
        return usual if self.slants.max() <= usual else longer + shorter
