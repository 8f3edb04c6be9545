"""What the first exit offloads by itself. NumPy counts it sooner than XLA would compile it."""

from typing import NamedTuple

import numpy as np

from fredi_jax._search.engines.marks import Corner, Frame, Side
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally, Words
from fredi_jax._search.packing import pack


class FirstExit(NamedTuple):
    """Packed tallies of [*ue, place], in a frame."""

    by_column: Words  # where low < high; later exits add to it
    changes: Words  # from the column before
    diagonal: Words  # of the pairs (low, low), for which the first exit decides alone

    @classmethod
    def of(cls, events: RankedEvents, frame: Frame, sizes: Sizes) -> "FirstExit":
        """For the UEs of a batch, which may share one `frame`."""
        ranks, critical = np.asarray(events.ranks)[:, 0], np.asarray(events.critical, np.int64)
        offload = pack(Tally(critical, 1 - critical, 0 * critical), sizes.bits)
        corner = Corner.of(ranks, ranks)
        across = [_changes(frame.highs, corner.start, word) for word in offload]
        diagonal = [_changes(frame.lows, corner.stop, word).cumsum(1) for word in offload]
        return cls([word.cumsum(1) for word in across], across, diagonal)


def _changes(side: Side, ends: np.ndarray, word: np.ndarray) -> np.ndarray:
    """From each place to the next, if an event's `word` counts at the thresholds below its end."""
    table = np.zeros((len(ends), side.indices.shape[1] + 1), np.int64)
    table[:, 0] = word.sum(1)
    rows = np.arange(0, table.size, table.shape[1])[:, None]
    places = rows + np.take_along_axis(side.below, ends, 1)
    np.subtract.at(table.ravel(), places.ravel(), word.ravel())
    return table[:, :-1]
