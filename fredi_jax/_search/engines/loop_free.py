"""The tally of a plane of pairs, in the form for an accelerator: `kernels.count` for each UE.

XLA drives a GPU's loops from the host, at microseconds a turn, so this form has none.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from fredi_jax._search.engines.best import Argmin, Demands, Keys
from fredi_jax._search.engines.first_exit import FirstExit
from fredi_jax._search.engines.marks import Frame
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally
from fredi_jax.kernels._count import count


class Plane(NamedTuple):
    """The counterpart of `prefix.Plane`."""

    cells: Tally  # [low, high]
    frame: Frame

    def at(self, row: Int[Array, " pair"], column: Int[Array, " pair"]) -> Tally:
        """The tally of these cells."""
        return Tally(*(field[row, column] for field in self.cells))

    def best(self, argmin: Argmin, demands: Demands, keys: Keys) -> Keys:
        """`keys`, improved by the pairs with low < high."""
        low, high = self.frame.lows.indices[:, None], self.frame.highs.indices
        exists = (low < high) & (high < argmin.index_bound)
        return argmin.improved(keys, demands, self.cells, argmin.pair(low, high), exists)


def plane(events: RankedEvents, frame: Frame, first: FirstExit, sizes: Sizes) -> Plane:
    """One UE's pairs in a `frame`, which may hold any part of the axis."""
    ranks, critical = events.ranks.T, events.critical
    costs = jnp.where(critical[:, None], events.costs[1], events.costs[0])
    lows, highs = 2 * frame.lows.indices, 2 * frame.highs.indices
    return Plane(Tally(*count(ranks, critical, costs, lows, highs)), frame)
