"""The default engine: the tally of a whole plane of pairs from two prefix sums.

An event goes past an exit exactly when α_l is below its lowest score so far and α_u above its
highest. That is a quadrant of the (α_l, α_u) plane, so the pairs that pay for the next stage are
marked by one weight at the quadrant's corner. The event is critical at an exit on the difference
between the quadrants before and after that exit, if the exit sets a new high. One scatter-add of
events × exits corners, summed along both axes, therefore gives every pair at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fredi_jax._search.packing import pack, unpack
from fredi_jax._search.tally import Events, Sizes, Tally


class _Corner(NamedTuple):
    """An event is still undecided for thresholds with low < `stop` and high ≥ `start`."""

    stop: Int[Array, "event ue"]
    start: Int[Array, "event ue"]

    @classmethod
    def of(cls, rank: Array) -> "_Corner":
        return cls((rank + 1) >> 1, (rank >> 1) + 1)

    def then(self, rank: Array) -> "_Corner":
        own = _Corner.of(rank)
        return _Corner(jnp.minimum(self.stop, own.stop), jnp.maximum(self.start, own.start))


def _add(table: Array, index: Array, weight: Array | int) -> Array:
    """Add to table[index, ue] for each UE. Indices past the end are dropped."""
    ues = table.shape[-1]
    flat = (index * ues + jnp.arange(ues, dtype=jnp.int32)).ravel()
    weights = jnp.broadcast_to(weight, index.shape).ravel().astype(table.dtype)
    added = table.ravel().at[flat].add(weights, mode="drop", wrap_negative_indices=False)
    return added.reshape(table.shape)


def _look_up(table: Array, index: Array) -> Array:
    ues = table.shape[-1]
    flat = index * ues + jnp.arange(ues, dtype=jnp.int32)
    return table.ravel().at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _running_sum(table: Array, reverse: bool = False) -> Array:
    """Cumulative sum along the first axis. On a CPU a scan is several times as fast as cumsum."""

    def scanned(table: Array) -> Array:
        zeros = jnp.zeros_like(table[0])
        return lax.scan(lambda total, row: (total + row,) * 2, zeros, table, reverse=reverse)[1]

    return lax.platform_dependent(table, cpu=scanned, default=lambda t: lax.cumsum(t, 0, reverse))


def _count_below(indices: Int[Array, "index ue"], room: int) -> Int[Array, "room ue"]:
    empty = jnp.zeros((room + 1, indices.shape[-1]), jnp.int32)
    return _add(empty, indices + 1, 1).cumsum(0)


def candidates(events: Events, room: int) -> tuple[Bool[Array, "room ue"], Bool[Array, "room ue"]]:
    """Mark the lower and the upper thresholds that a best pair can have.

    Ties go to lower thresholds, and a lower α_u never costs more. So a best α_l is 0 or sits on
    some event's record low, and a best α_u lies just above the highest score that some event has
    at one of its record lows or at its last exit. Short traces leave much of the plane unmarked.
    """

    def mark(state: tuple[_Corner, Array, Array], rank: Array) -> tuple[tuple, None]:
        before, lows, highs = state
        corner = before.then(rank)
        fell = corner.stop < before.stop
        return (corner, _add(lows, corner.stop, 1), _add(highs, corner.start, fell)), None

    unmarked = jnp.zeros((room, events.normal.shape[-1]), jnp.int32)
    everywhere = _Corner(jnp.full_like(events.ranks[0], room), jnp.zeros_like(events.ranks[0]))
    (last, lows, highs), _ = lax.scan(mark, (everywhere, unmarked, unmarked), events.ranks)
    return lows.at[0].set(1) > 0, _add(highs, last.start, 1) > 0


def marked_indices(
    marks: Bool[Array, "room ue"], skip: int, length: int
) -> Int[Array, "length ue"]:
    """The marked indices in ascending order after the first `skip`, padded with `room`."""
    room, ues = marks.shape
    position = marks.cumsum(0, dtype=jnp.int32) - 1 - skip
    position = jnp.where(marks & (position >= 0), position, length)
    padding = jnp.full((length, ues), room, jnp.int32)
    return _add(padding, position, jnp.arange(room)[:, None] - room)


def plane(
    events: Events, lows: Int[Array, "low ue"], highs: Int[Array, "high ue"], sizes: Sizes
) -> tuple[Tally, Tally]:
    """Tally [high, low, ue] where low < high, and [low, ue] for the diagonal pairs (low, low).

    `lows` and `highs` are ascending threshold indices: any part of the axis will do.
    """
    count, ues = events.normal.shape
    rows, columns = len(lows), len(highs)
    bits = (count.bit_length(), count.bit_length(), sizes.cost_bits)
    lows_below, highs_below = _count_below(lows, sizes.room), _count_below(highs, sizes.room)

    def weights(critical: Array, cost: Array) -> list[Array]:
        return pack((critical, critical * events.normal, cost), bits)

    def last_row(corner: _Corner) -> Array:
        row = _look_up(lows_below, corner.stop) - 1
        return jnp.where(row < 0, rows, row)

    def cell(row: Array | int, corner: _Corner) -> Array:
        column = _look_up(highs_below, corner.start)
        return jnp.where(column < columns, row * columns + column, rows * columns)

    def add_exit(state: tuple[_Corner, Array, list[Array]], step: tuple) -> tuple[tuple, None]:
        (corner, rose, words), (next_rank, cost) = state, step
        following = corner.then(next_rank)
        rises = (following.start > corner.start).astype(jnp.int32)
        index = cell(last_row(corner), corner)
        words = [_add(w, index, x) for w, x in zip(words, weights(rises - rose, cost), strict=True)]
        return (following, rises, words), None

    first = _Corner.of(events.ranks[0])
    never = jnp.zeros_like(events.ranks[0])
    ones = weights(never + 1, never)
    # Critical at the first exit: everywhere, less the pairs whose α_u is above the first score.
    top = (rows - 1) * columns
    words = [
        _add(
            jnp.zeros((rows * columns, ues), jnp.int64).at[top].set(x.sum(0)),
            cell(rows - 1, first),
            -x,
        )
        for x in ones
    ]
    next_ranks = jnp.concatenate([events.ranks[1:], events.ranks[-1:]])
    (_, _, words), _ = lax.scan(add_exit, (first, never, words), (next_ranks, events.stage_costs))

    down = (_running_sum(word.reshape(rows, columns, ues), reverse=True) for word in words)
    sums = [_running_sum(word.swapaxes(0, 1)) for word in down]
    line = jnp.zeros((rows, ues), jnp.int64)
    diagonal = [lax.cumsum(_add(line, last_row(first), x), 0, reverse=True) for x in ones]
    return Tally(*unpack(sums, bits)), Tally(*unpack(diagonal, bits))
