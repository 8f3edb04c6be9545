"""The tally of a plane of pairs, in the form for a CPU.

It is the method of `kernels.count`, with TP, FP and cost packed into one word, which one scatter
adds at once. Both cumulative sums advance together, one slant of the plane at a time: each step
is then a few vector operations on memory that stays in the cache. A step of single numbers would
be shorter still, but XLA compiles such loops well in some releases and very badly in others.
"""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from fredi_jax._search.engines.best import Argmin, Demands, Keys, Offer, lesser
from fredi_jax._search.engines.first_exit import FirstExit
from fredi_jax._search.engines.marks import Corner, Frame
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally, Words
from fredi_jax._search.packing import WORD_BITS, pack, unpack, word_count

_LEAST_BLOCK_BITS = 4  # shorter blocks of steps cost more than a second word of the keys


class _Sums(NamedTuple):
    """The corners summed so far, for the cell that each column has reached."""

    down_column: Words
    over_quadrant: Words

    def after(self, corners: Words) -> "_Sums":
        """One step on. A cell's left neighbour was reached in the step before."""
        down = [a + b for a, b in zip(self.down_column, corners, strict=True)]
        return _Sums(down, [a + _shifted(b) for a, b in zip(down, self.over_quadrant, strict=True)])


class Plane(NamedTuple):
    """The corners of later exits, by slants: a step holds the rows `column + lead − step`."""

    corners: list[Int[Array, "step high"]]
    frame: Frame
    first_exit: _Sums  # which the later ones add to
    bits: Tally  # the width of each packed field

    def at(self, row: Int[Array, " pair"], column: Int[Array, " pair"]) -> Tally:
        """The tally of these cells, which is valid where low < high."""

        def step(sums: _Sums, corners: Words) -> tuple[_Sums, Words]:
            sums = sums.after(corners)
            return sums, sums.over_quadrant

        plane = lax.scan(step, self.first_exit, self.corners)[1]
        return Tally(
            *unpack([word[column - row + self.frame.lead, column] for word in plane], self.bits)
        )

    def best(self, argmin: Argmin, demands: Demands, keys: Keys) -> Keys:
        """`keys`, improved by the pairs with low < high.

        A pair's number would often outgrow the keys' one word. So the steps go in blocks, within
        which a cell's place stands for it.
        """
        steps, columns = self.corners[0].shape
        block_bits = _block_bits(sum(argmin.bits[:-1]), steps, columns)
        length = 1 << block_bits
        row_bits = (columns + length - 2).bit_length()
        local = replace(argmin, bits=(*argmin.bits[:-1], row_bits + block_bits))
        places = (np.arange(columns) + length - 1) * length  # in a block's first step
        lows, highs, rows_below, lead, end = self.frame

        def search_block(state: tuple[Array, _Sums, Keys]) -> tuple[Array, _Sums, Keys]:
            start, before, keys = state
            lowest_row = lead - start - (length - 1)

            def offer_all(offer: Offer, table: Array) -> tuple[Array, _Sums]:
                def visit(step: Array, state: tuple[Array, _Sums]) -> tuple[Array, _Sums]:
                    sums = state[1].after([_slice(word, step) for word in self.corners])
                    tally = Tally(*unpack(sums.over_quadrant, self.bits))
                    row = lax.iota(jnp.int32, columns) + (lead - step)
                    place = (step - start).astype(jnp.int64) * (1 - length) + places
                    return offer(state[0], tally, place, (row >= 0) & (row < rows_below)), sums

                stop = end if length >= steps else jnp.minimum(start + length, end)
                return lax.fori_loop(start, stop, visit, (table, before))

            def pair_at(place: Array) -> Array:
                row = (place >> block_bits).astype(jnp.int32) + lowest_row
                step = (place & (length - 1)).astype(jnp.int32) + start
                low = _at(lows.indices, row, "clip")
                return argmin.pair(low, _at(highs.indices, row - lead + step, "clip"))

            least, after = local.least(demands, offer_all)
            return start + length, after, lesser(keys, argmin.renumbered(least, local, pair_at))

        state = jnp.int32(0), self.first_exit, keys
        if length >= steps:  # one block, which compiles sooner without a loop
            return search_block(state)[2]
        return lax.while_loop(lambda state: state[0] < end, search_block, state)[2]


def _block_bits(other_bits: int, steps: int, columns: int) -> int:
    """The longest block, as a power of two, whose places fit in a word beside the other fields."""
    whole = (steps - 1).bit_length()
    for bits in range(whole, _LEAST_BLOCK_BITS - 1, -1):
        if other_bits + (columns + (1 << bits) - 2).bit_length() + bits <= WORD_BITS:
            return bits
    return whole


def plane(events: RankedEvents, frame: Frame, first: FirstExit, sizes: Sizes) -> Plane:
    """The pairs of one UE in a `frame`, which may hold any part of the axis."""
    before = _Sums(first.changes, first.by_column)
    return Plane(_corners(events, frame, sizes), frame, before, sizes.bits)


class _Walk(NamedTuple):
    """The events at one exit, and the table of corners so far."""

    lowest: Int[Array, " event"]
    highest: Int[Array, " event"]
    rose: Bool[Array, " event"]  # whether the exit raised the corner, unless it is the first
    table: Words


def _corners(events: RankedEvents, frame: Frame, sizes: Sizes) -> Words:
    """[step, high]: what each exit's corner adds to the pairs of its quadrant.

    They pay for the next stage. A record high offloads the event on the quadrant before it, less
    the one after it.
    """
    steps, columns, last = sizes.slants, len(frame.highs.indices), len(events.ranks) - 1

    def add_exit(index: Array, walk: _Walk) -> _Walk:
        following = jnp.minimum(index + 1, last)  # after the last comes one that repeats it
        rank = _slice(events.ranks, following)
        lowest, highest = jnp.minimum(walk.lowest, rank), jnp.maximum(walk.highest, rank)
        corner = Corner.of(walk.lowest, walk.highest)
        rises = Corner.of(lowest, highest).start > corner.start
        stage = _slice(events.costs.T, following) - _slice(events.costs.T, index)
        cost = jnp.where(events.critical, stage[1], stage[0])
        sent = rises.astype(jnp.int32) - (walk.rose & (index > 0))
        tp = sent * events.critical
        words = pack(Tally(tp, sent - tp, cost), sizes.bits)

        row, column = _at(frame.lows.below, corner.stop) - 1, _at(frame.highs.below, corner.start)
        cell = (column - row + frame.lead) * columns + column
        cell = jnp.where((row >= 0) & (column + frame.lead < frame.slants), cell, steps * columns)
        table = [_add(whole, cell, word) for whole, word in zip(walk.table, words, strict=True)]
        return _Walk(lowest, highest, rises, table)

    empty = [jnp.zeros(steps * columns, jnp.int64)] * word_count(sizes.bits)
    # Any mask serves for `rose` at first, and a new one would be one more thing to compile.
    first = _Walk(events.ranks[0], events.ranks[0], events.critical, empty)
    table = lax.fori_loop(0, last + 1, add_exit, first).table
    return [word.reshape(steps, columns) for word in table]


def _shifted(word: Array) -> Array:
    """What the column to the left of each holds."""
    return jnp.pad(word[:-1], (1, 0))


def _add(table: Array, index: Array, weight: Array) -> Array:
    """Indices past the end are dropped."""
    return table.at[index].add(weight, mode="drop", wrap_negative_indices=False)


def _at(table: Array, index: Array, mode: str = "promise_in_bounds") -> Array:
    return table.at[index].get(mode=mode, wrap_negative_indices=False)


def _slice(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index, 0, False, allow_negative_indices=False)
