"""The tally of a plane of pairs, in the form for a CPU.

It is the method of `kernels.count`, with loops over exits, rows and columns, which keep the work in
a CPU's cache, and with TP, FP and cost packed into one word, which one scatter adds at once.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from fredi_jax._search.engines.corners import Corner, add, look_up
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally
from fredi_jax._search.packing import pack, unpack

T = TypeVar("T")
Words = list[Array]  # a packed Tally


class Plane(NamedTuple):
    """Packed tallies, summed along α_l. The sum along α_u is made as the columns are visited."""

    steps: list[Int[Array, "low high ue"]]  # change from the column before; valid where low < high
    diagonal: Tally  # [low, ue], of the pairs (low, low)
    bits: Tally  # the width of each packed field

    def fold(
        self, visit: Callable[[T, Tally, Array], T], state: T, highs: Array, index_bound: int
    ) -> T:
        """Pass `state` through `visit(state, tally, high)` for each column of real `highs`."""

        def step(column: Array, carry: tuple[Words, T]) -> tuple[Words, T]:
            words, state = carry
            words = [w + _slice(s, column, 1) for w, s in zip(words, self.steps, strict=True)]
            return words, visit(state, Tally(*unpack(words, self.bits)), highs[column])

        zeros = [jnp.zeros_like(steps[:, 0]) for steps in self.steps]
        return lax.fori_loop(0, (highs < index_bound).sum(0).max(), step, (zeros, state))[1]

    def tally(self) -> Tally:
        """The whole plane, [low, high, ue]."""
        words = [
            _sum_upwards(steps.swapaxes(0, 1)[::-1])[::-1].swapaxes(0, 1) for steps in self.steps
        ]
        return Tally(*unpack(words, self.bits))


def plane(
    events: RankedEvents, lows: Int[Array, "low ue"], highs: Int[Array, "high ue"], sizes: Sizes
) -> Plane:
    """The pairs of `lows` and `highs`, ascending threshold indices from any part of the axis."""
    count_bits = len(events.critical).bit_length()
    bits = Tally(count_bits, count_bits, sizes.cost_bits)
    grid = _Grid(
        _count_below(lows, sizes.index_bound),
        _count_below(highs, sizes.index_bound),
        len(lows),
        len(highs),
    )

    first = Corner.of(events.ranks[0])
    offload = _words(events, bits, offloads=1, cost=0)
    corners = [_first_exit(grid, first, word) for word in offload]
    corners = _add_later_exits(corners, grid, events, bits)
    steps = [_sum_upwards(word.reshape(grid.rows, grid.columns, -1)) for word in corners]

    # On the diagonal, the first exit offloads every event whose score is above the threshold.
    line = jnp.zeros(lows.shape, jnp.int64)
    diagonal = [_sum_upwards(add(line, grid.last_row(first), word)) for word in offload]
    return Plane(steps, Tally(*unpack(diagonal, bits)), bits)


class _Grid(NamedTuple):
    """Where corners fall in a flat table of rows × columns. Those outside fall past its end."""

    lows_below: Int[Array, "index ue"]
    highs_below: Int[Array, "index ue"]
    rows: int
    columns: int

    def last_row(self, corner: Corner) -> Array:
        row = look_up(self.lows_below, corner.stop) - 1
        return jnp.where(row < 0, self.rows, row)

    def cell(self, row: Array | int, corner: Corner) -> Array:
        column = look_up(self.highs_below, corner.start)
        inside = column < self.columns
        return jnp.where(inside, row * self.columns + column, self.rows * self.columns)


def _words(events: RankedEvents, bits: Tally, offloads: Array | int, cost: Array | int) -> Words:
    """What each event adds to a tally, if it is offloaded so many times and at this cost."""
    tp = offloads * events.critical.astype(jnp.int32)
    return pack(Tally(tp, offloads - tp, jnp.broadcast_to(cost, tp.shape)), bits)


def _first_exit(grid: _Grid, first: Corner, offload: Array) -> Array:
    """A table of corners: offloaded under every pair, less those whose α_u is above the score."""
    whole_plane = jnp.full_like(first.start, (grid.rows - 1) * grid.columns)
    cells = jnp.stack([whole_plane, grid.cell(grid.rows - 1, first)])
    empty = jnp.zeros((grid.rows * grid.columns, offload.shape[-1]), jnp.int64)
    return add(empty, cells, jnp.stack([offload, -offload]))


class _Walk(NamedTuple):
    """The events at one exit, and the table of corners so far."""

    corner: Corner
    is_record_high: Int[Array, "event ue"]
    table: Words


def _add_later_exits(table: Words, grid: _Grid, events: RankedEvents, bits: Tally) -> Words:
    """Add each exit's corner, whose quadrant pays for the next stage.

    A record high offloads the event on the quadrant before it, less the one after it.
    """

    def add_exit(walk: _Walk, upcoming: tuple[Array, Array]) -> tuple[_Walk, None]:
        rank, stage_costs = upcoming
        following = walk.corner.then(Corner.of(rank))
        rises = (following.start > walk.corner.start).astype(jnp.int32)
        words = _words(events, bits, rises - walk.is_record_high, events.own(stage_costs))
        cells = grid.cell(grid.last_row(walk.corner), walk.corner)
        table = [add(t, cells, word) for t, word in zip(walk.table, words, strict=True)]
        return _Walk(following, rises, table), None

    # After the last exit comes one that repeats it and costs nothing.
    ranks = jnp.concatenate([events.ranks[1:], events.ranks[-1:]])
    stage_costs = jnp.diff(events.costs, axis=0, append=events.costs[-1:])
    start = _Walk(Corner.of(events.ranks[0]), jnp.zeros_like(events.ranks[0]), table)
    return lax.scan(add_exit, start, (ranks, stage_costs))[0].table


def _slice(table: Array, index: Array, axis: int) -> Array:
    return lax.dynamic_index_in_dim(table, index, axis, False, allow_negative_indices=False)


def _sum_upwards(table: Array) -> Array:
    """Add each row to all rows before it. On a CPU this loop is several times as fast as cumsum."""

    def add_row(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, total = state
        row = len(table) - 1 - done
        total += _slice(table, row, 0)
        table = lax.dynamic_update_index_in_dim(table, total, row, 0, allow_negative_indices=False)
        return table, total

    return lax.fori_loop(0, len(table), add_row, (table, jnp.zeros_like(table[0])))[0]


def _count_below(indices: Int[Array, "index ue"], index_bound: int) -> Int[Array, "index ue"]:
    empty = jnp.zeros((index_bound + 1, indices.shape[-1]), jnp.int32)
    return add(empty, indices + 1, 1).cumsum(0)
