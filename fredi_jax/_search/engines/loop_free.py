"""The tally of a plane of pairs, in the form for an accelerator: `kernels.count` for each UE.

XLA drives a GPU's loops from the host, at microseconds a turn, so this form has none.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
from jaxtyping import Array, Int

from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally
from fredi_jax.kernels._count import count

T = TypeVar("T")


class Plane(NamedTuple):
    """The counterpart of `prefix.Plane`."""

    cells: Tally  # [high, low, ue]
    diagonal: Tally  # [low, ue], of the pairs (low, low)

    def fold(
        self, visit: Callable[[T, Tally, Array], T], state: T, highs: Array, index_bound: int
    ) -> T:
        """Pass `state` through `visit(state, tally, high)` once, for all columns together."""
        return visit(state, self.cells, highs[:, None])

    def tally(self) -> Tally:
        """The whole plane, [low, high, ue]."""
        return Tally(*(field.swapaxes(0, 1) for field in self.cells))


def plane(
    events: RankedEvents, lows: Int[Array, "low ue"], highs: Int[Array, "high ue"], sizes: Sizes
) -> Plane:
    """The pairs of `lows` and `highs`, ascending threshold indices from any part of the axis."""

    def one_ue(ranks: Array, critical: Array, costs: Array, lows: Array, highs: Array) -> Plane:
        cells = count(ranks.T, critical, costs.T, 2 * lows, 2 * highs)
        # Under the lowest α_u the first exit decides by α_l alone, as it does on the diagonal.
        diagonal = count(ranks[:1].T, critical, costs[:1].T, 2 * lows, 0 * highs[:1])
        return Plane(Tally(*(x.T for x in cells)), Tally(*(x[:, 0] for x in diagonal)))

    costs = events.own(events.costs)
    return jax.vmap(one_ue, -1, -1)(events.ranks, events.critical, costs, lows, highs)
