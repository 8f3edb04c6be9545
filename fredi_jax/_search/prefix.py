"""The default engine: the tally of a whole plane of pairs from two prefix sums.

An event goes past an exit exactly when α_l is below its lowest score so far and α_u above its
highest. That is a quadrant of the (α_l, α_u) plane, so the pairs that pay for the next stage are
marked by one weight at the quadrant's corner. The event is critical at an exit on the difference
between the quadrants before and after that exit, if the exit sets a new high. One scatter-add of
events × exits corners, summed along both axes, therefore gives every pair at once.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fredi_jax._search.packing import pack, unpack
from fredi_jax._search.tally import Events, Sizes, Tally

T = TypeVar("T")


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


def _sum_upwards(table: Array) -> Array:
    """Add each row to all rows before it. On a CPU this loop is several times as fast as cumsum."""

    def add_row(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, total = state
        row = len(table) - 1 - done
        total += lax.dynamic_index_in_dim(table, row, keepdims=False, allow_negative_indices=False)
        return lax.dynamic_update_index_in_dim(
            table, total, row, 0, allow_negative_indices=False
        ), total

    return lax.fori_loop(0, len(table), add_row, (table, jnp.zeros_like(table[0])))[0]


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


class Plane(NamedTuple):
    """Packed tallies, summed along α_l. The sum along α_u is made as the columns are visited."""

    steps: list[Int[Array, "low high ue"]]  # change from the column before; valid where low < high
    diagonal: Tally  # [low, ue], of the pairs (low, low)
    bits: tuple[int, ...]

    def fold(self, visit: Callable[[T, Array, Tally], T], state: T, columns: Array | int) -> T:
        """Pass `state` through `visit(state, column, tally)` for the first `columns` columns."""

        def step(column: Array, carry: tuple[list[Array], T]) -> tuple[list[Array], T]:
            words = [
                word
                + lax.dynamic_index_in_dim(steps, column, 1, False, allow_negative_indices=False)
                for word, steps in zip(carry[0], self.steps, strict=True)
            ]
            return words, visit(carry[1], column, Tally(*unpack(words, self.bits)))

        zeros = [jnp.zeros_like(steps[:, 0]) for steps in self.steps]
        return lax.fori_loop(0, columns, step, (zeros, state))[1]

    def tally(self) -> Tally:
        """The whole plane, [low, high, ue]."""
        words = [
            _sum_upwards(steps.swapaxes(0, 1)[::-1])[::-1].swapaxes(0, 1) for steps in self.steps
        ]
        return Tally(*unpack(words, self.bits))


def plane(
    events: Events, lows: Int[Array, "low ue"], highs: Int[Array, "high ue"], sizes: Sizes
) -> Plane:
    """The pairs of `lows` and `highs`, ascending threshold indices from any part of the axis."""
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
    corners = jnp.stack([never + (rows - 1) * columns, cell(rows - 1, first)])
    empty = jnp.zeros((rows * columns, ues), jnp.int64)
    words = [_add(empty, corners, jnp.stack([x, -x])) for x in ones]
    next_ranks = jnp.concatenate([events.ranks[1:], events.ranks[-1:]])
    (_, _, words), _ = lax.scan(add_exit, (first, never, words), (next_ranks, events.stage_costs))

    steps = [_sum_upwards(word.reshape(rows, columns, ues)) for word in words]
    line = jnp.zeros((rows, ues), jnp.int64)
    diagonal = [_sum_upwards(_add(line, last_row(first), x)) for x in ones]
    return Plane(steps, Tally(*unpack(diagonal, bits)), bits)
