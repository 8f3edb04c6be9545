"""Run either engine on a batch, in pieces of bounded memory."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from fredi_jax._search import plain, prefix
from fredi_jax._search.axis import Axis, Pairs
from fredi_jax._search.batches import Batch
from fredi_jax._search.tally import Best, Events, Offer, Sizes, Tally, best_by_load, better

ENGINES = ("auto", "vmap")

_PLANE_CELLS = 2**22  # of one group of UEs, at a time
_PLAIN_CELLS = 2**21  # pairs × events of one group, at a time


def _round_up(length: int) -> int:
    """A length from a short list, so that similar inputs share a compilation."""
    unit = max(32, 1 << max(length.bit_length() - 4, 0))
    return -(-max(length, 1) // unit) * unit


def _lanes(batch: Batch) -> int:
    """UEs in one group: on a CPU as many as keep a plane in cache, elsewhere more."""
    return min(len(batch), 4 if jax.default_backend() == "cpu" else 64)


def _grouped(array: Any, lanes: int) -> Array:
    """[ue, a, b] as [group, b, a, lane], repeating the last UE to fill the last group."""
    padding = [(0, -len(array) % lanes)] + [(0, 0)] * (array.ndim - 1)
    groups = jnp.pad(array, padding, "edge").reshape(-1, lanes, *array.shape[1:])
    return groups.transpose(0, *range(array.ndim, 0, -1))


def _ungrouped(array: Array, ues: int) -> np.ndarray:
    """[group, a, lane] as [ue, a]."""
    return np.asarray(array).swapaxes(1, 2).reshape(-1, array.shape[1])[:ues]


@functools.partial(jax.jit, static_argnames="lanes")
def _arrange(ranks: Array, labels: Array, costs: Array, lanes: int) -> Events:
    stage_costs = jnp.diff(costs, append=costs[:, -1:])
    return Events(*(_grouped(array, lanes) for array in (ranks, labels == 0, stage_costs)))


def _prepare(batch: Batch, axis: Axis) -> tuple[Events, Sizes]:
    ranks = axis.ranks(batch.values, batch.form)
    most = int(batch.costs.max()) * batch.values.shape[1]
    events = _arrange(ranks, batch.labels, batch.costs, _lanes(batch))
    return events, Sizes(axis.room, most.bit_length())


def _each_group(kernel: Callable[..., Any], *groups: Any) -> Any:
    return lax.map(lambda group: kernel(*group), groups)


@jax.jit
def _plain_tally(events: Events, low: Array, high: Array) -> Tally:
    return _each_group(lambda group: plain.tally(group, low, high), events)


@functools.partial(jax.jit, static_argnames="sizes")
def _prefix_tally(
    events: Events, lows: Array, highs: Array, row: Array, column: Array, sizes: Sizes
) -> Tally:
    def kernel(group: Events) -> Tally:
        lanes = group.normal.shape[-1]
        own_lows, own_highs = (jnp.tile(indices[:, None], lanes) for indices in (lows, highs))
        plane = prefix.plane(group, own_lows, own_highs, sizes)
        on_diagonal = (lows[row] == highs[column])[:, None]
        return jax.tree.map(
            lambda off, on: jnp.where(on_diagonal, on[row], off[row, column]),
            plane.tally(),
            plane.diagonal,
        )

    return _each_group(kernel, events)


def _padded(indices: np.ndarray, length: int, filler: int) -> np.ndarray:
    return np.pad(indices, (0, length - len(indices)), constant_values=filler).astype(np.int32)


def _tallies(
    events: Events, sizes: Sizes, pairs: Pairs, engine: str
) -> Iterator[tuple[np.ndarray, Tally]]:
    """Positions in `pairs`, piece by piece, with their tally [group, pair, lane] and padding."""
    _, _, count, lanes = events.ranks.shape
    if engine == "vmap":
        length = min(max(_PLAIN_CELLS // (count * lanes), 1), _round_up(len(pairs.low)))
        for start in range(0, len(pairs.low), length):
            piece = np.arange(start, min(start + length, len(pairs.low)))
            low, high = (_padded(side[piece], length, 0) for side in (pairs.low, pairs.high))
            yield piece, _plain_tally(events, low, high)
        return
    lows, row = np.unique(pairs.low, return_inverse=True)
    highs, column = np.unique(pairs.high, return_inverse=True)
    lows = _padded(lows, _round_up(len(lows)), sizes.room)
    width = min(max(_PLANE_CELLS // (len(lows) * lanes), 1), _round_up(len(highs)))
    length = _round_up(int(np.bincount(column // width).max()))
    for start in range(0, len(highs), width):
        piece = np.flatnonzero((column >= start) & (column < start + width))
        block = _padded(highs[start : start + width], width, sizes.room)
        cells = _padded(row[piece], length, 0), _padded(column[piece] - start, length, 0)
        yield piece, _prefix_tally(events, lows, block, *cells, sizes)


def tally(batch: Batch, pairs: Pairs, engine: str) -> Tally:
    """NumPy arrays of [ue, pair]."""
    result = Tally(*np.empty((3, len(batch), len(pairs.low)), np.int64))
    for piece, part in _tallies(*_prepare(batch, pairs.axis), pairs, engine):
        for whole, values in zip(result, part, strict=True):
            whole[:, piece] = _ungrouped(values, len(batch))[:, : len(piece)]
    return result


@functools.partial(jax.jit, static_argnames=("count", "sizes"))
def _best_listed(part: Tally, pair: Array, max_cost: Array, count: int, sizes: Sizes) -> Best:
    def kernel(part: Tally, max_cost: Array) -> Best:
        allowed = (pair[:, None] >= 0) & (part.cost <= max_cost)
        return best_by_load(
            lambda offer, table: offer(table, part, pair[:, None], allowed),
            count,
            len(max_cost),
            sizes,
        )

    return _each_group(kernel, part, _grouped(max_cost, part.load.shape[-1]))


def best_of_pairs(batch: Batch, pairs: Pairs, engine: str, max_cost: np.ndarray) -> Best:
    """The best of `pairs` at each load, as arrays of [ue, load]."""
    events, sizes = _prepare(batch, pairs.axis)

    def pieces() -> Iterator[Best]:
        for piece, part in _tallies(events, sizes, pairs, engine):
            pair = np.full(part.load.shape[1], -1)
            pair[: len(piece)] = pairs.low[piece] * sizes.room + pairs.high[piece]
            yield _best_listed(part, pair, max_cost, batch.values.shape[1], sizes)

    return _best_of_all(pieces(), len(batch))


def _best_of_all(pieces: Iterator[Best], ues: int) -> Best:
    return functools.reduce(better, (Best(*(_ungrouped(x, ues) for x in p)) for p in pieces))


@functools.partial(jax.jit, static_argnames="room")
def _candidates(events: Events, thresholds: int, room: int) -> tuple[Array, Array]:
    exists = jnp.arange(room)[:, None] < thresholds
    if events.ranks.shape[2] >= room:  # so many events would mark nearly every threshold
        return (jnp.broadcast_to(exists, (len(events.ranks), room, events.ranks.shape[3])),) * 2
    lows, highs = _each_group(lambda group: prefix.candidates(group, room), events)
    return lows & exists, highs & exists


@functools.partial(jax.jit, static_argnames=("rows", "width", "sizes"))
def _best_in_block(
    events: Events,
    marks: tuple[Array, Array],
    max_cost: Array,
    start: int,
    rows: int,
    width: int,
    sizes: Sizes,
) -> Best:
    """The best among the diagonal and `width` marked upper thresholds, from the `start`-th on."""

    def kernel(group: Events, marks: tuple[Array, Array], max_cost: Array) -> Best:
        lows = prefix.marked_indices(marks[0], 0, rows)
        highs = prefix.marked_indices(marks[1], start, width)
        plane = prefix.plane(group, lows, highs, sizes)

        def offer_all(offer: Offer, table: Array) -> Array:
            def line(table: Array, part: Tally, high: Array, valid: Array | bool) -> Array:
                allowed = valid & (high < sizes.room) & (part.cost <= max_cost)
                return offer(table, part, lows.astype(jnp.int64) * sizes.room + high, allowed)

            def column(table: Array, index: Array, part: Tally) -> Array:
                return line(table, part, highs[index], lows < highs[index])

            columns = (highs < sizes.room).sum(0).max()
            return plane.fold(column, line(table, plane.diagonal, lows, True), columns)

        return best_by_load(offer_all, len(group.normal), len(max_cost), sizes)

    return _each_group(kernel, events, marks, _grouped(max_cost, events.normal.shape[-1]))


def best_of_plane(batch: Batch, axis: Axis, max_cost: np.ndarray) -> Best:
    """The best of all pairs on `axis` at each load, visiting only the thresholds that can win."""
    events, sizes = _prepare(batch, axis)
    marks = _candidates(events, len(axis.values), sizes.room)
    rows, columns = (_round_up(int(np.asarray(side).sum(1).max())) for side in marks)
    width = min(max(_PLANE_CELLS // (rows * _lanes(batch)), 1), columns)
    pieces = (
        _best_in_block(events, marks, max_cost, start, rows, width, sizes)
        for start in range(0, columns, width)
    )
    return _best_of_all(pieces, len(batch))
