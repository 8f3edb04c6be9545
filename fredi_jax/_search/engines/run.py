"""Run an engine on a batch, in pieces of bounded memory."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from fredi_jax._search.engines import corners, loop_free, plain, prefix
from fredi_jax._search.engines.best import Argmin, Demands, Keys, Offer, Winners
from fredi_jax._search.engines.corners import Marks
from fredi_jax._search.engines.hardware import Engine
from fredi_jax._search.engines.ranks import ranks_on
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally, round_up
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.axis import ThresholdAxis, Pairs


def tally(batch: Batch, pairs: Pairs, engine: Engine) -> Tally:
    """NumPy arrays of [ue, pair]."""
    events, sizes = _prepare(batch, pairs.axis, engine)
    result = Tally(*np.empty((3, len(batch), len(pairs.low)), np.int64))
    for piece, part in _tallies(events, sizes, pairs.merged(batch), engine):
        for whole, values in zip(result, part, strict=True):
            whole[:, piece] = _ungrouped(values, len(batch))[:, : len(piece)]
    return result


def best_of_pairs(batch: Batch, pairs: Pairs, engine: Engine, demands: Demands) -> Winners:
    """The best of `pairs` in each slot."""
    events, sizes = _prepare(batch, pairs.axis, engine)
    argmin, keys = _start_argmin(events, demands, sizes)
    for piece, part in _tallies(events, sizes, pairs.merged(batch), engine):
        numbers = np.zeros(part.tp.shape[1], np.int64)
        numbers[: len(piece)] = pairs.low[piece] * sizes.index_bound + pairs.high[piece]
        keys = _best_listed(part, numbers, len(piece), demands, keys, argmin)
    return argmin.winners([_ungrouped(word, len(batch)) for word in keys], demands)


def best_of_plane(batch: Batch, axis: ThresholdAxis, engine: Engine, demands: Demands) -> Winners:
    """The best of all pairs on a `distinct` axis in each slot, among thresholds that can win."""
    events, sizes = _prepare(batch, axis, engine)
    argmin, keys = _start_argmin(events, demands, sizes)
    marks = _marks(
        events, np.broadcast_to(axis.lengths, len(batch)), sizes.index_bound, engine.loops
    )
    rows, columns = (round_up(int(np.asarray(side).sum(1).max())) for side in marks)
    width = min(max(engine.cells // (rows * engine.lanes(len(batch))), 1), columns)
    for start in range(0, columns, width):
        keys = _best_in_strip(
            events, marks, start, demands, keys, (rows, width), sizes, argmin, engine.loops
        )
    return argmin.winners([_ungrouped(word, len(batch)) for word in keys], demands)


def _grouped(array: Any, lanes: int) -> Array:
    """[ue, a, b] as [group, b, a, lane], repeating the last UE to fill the last group."""
    padding = [(0, -len(array) % lanes)] + [(0, 0)] * (array.ndim - 1)
    groups = jnp.pad(array, padding, "edge").reshape(-1, lanes, *array.shape[1:])
    return groups.transpose(0, *range(array.ndim, 0, -1))


def _ungrouped(array: Array, ues: int) -> np.ndarray:
    """[group, a, lane] as [ue, a]."""
    return np.asarray(array).swapaxes(1, 2).reshape(-1, array.shape[1])[:ues]


def _each_group(kernel: Callable[..., Any], *groups: Any) -> Any:
    """`kernel` on one group after another. An accelerator has one group, and so no loop."""
    if len(jax.tree.leaves(groups)[0]) > 1:
        return lax.map(lambda group: kernel(*group), groups)
    return jax.tree.map(lambda x: x[None], kernel(*jax.tree.map(lambda x: x[0], groups)))


@functools.partial(jax.jit, static_argnames="lanes")
def _arrange(ranks: Array, labels: Array, costs: Array, lanes: int) -> RankedEvents:
    return RankedEvents(*(_grouped(array, lanes) for array in (ranks, labels == 1, costs)))


def _prepare(batch: Batch, axis: ThresholdAxis, engine: Engine) -> tuple[RankedEvents, Sizes]:
    ranks, costs = ranks_on(axis, batch.values, batch.form), batch.units.costs
    most = int(costs.max()) * batch.values.shape[1]
    events = _arrange(ranks, batch.labels, costs, engine.lanes(len(batch)))
    return events, Sizes(axis.index_bound, most.bit_length())


def _start_argmin(events: RankedEvents, demands: Demands, sizes: Sizes) -> tuple[Argmin, Any]:
    groups, count, lanes = events.critical.shape
    argmin = Argmin.of(demands, count, sizes)
    return argmin, argmin.no_keys(groups, lanes)


@jax.jit
def _plain_tally(events: RankedEvents, low: Array, high: Array) -> Tally:
    return _each_group(lambda group: plain.tally(group, low, high), events)


@functools.partial(jax.jit, static_argnames=("sizes", "loops"))
def _plane_tally(
    events: RankedEvents,
    lows: Array,
    highs: Array,
    row: Array,
    column: Array,
    sizes: Sizes,
    loops: bool,
) -> Tally:
    def kernel(group: RankedEvents) -> Tally:
        lanes = group.critical.shape[-1]
        own_lows, own_highs = (jnp.tile(indices[:, None], lanes) for indices in (lows, highs))
        plane = (prefix if loops else loop_free).plane(group, own_lows, own_highs, sizes)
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
    events: RankedEvents, sizes: Sizes, pairs: Pairs, engine: Engine
) -> Iterator[tuple[np.ndarray, Tally]]:
    """Positions in `pairs`, piece by piece, with their tally [group, pair, lane] and padding."""
    _, count, lanes = events.critical.shape
    if engine.plain:
        length = min(max(engine.cells // (count * lanes), 1), round_up(len(pairs.low)))
        for start in range(0, len(pairs.low), length):
            piece = np.arange(start, min(start + length, len(pairs.low)))
            low, high = (_padded(side[piece], length, 0) for side in (pairs.low, pairs.high))
            yield piece, _plain_tally(events, low, high)
        return
    (lows, row), (highs, column) = _distinct(pairs.low), _distinct(pairs.high)
    lows = _padded(lows, round_up(len(lows)), sizes.index_bound)
    width = min(max(engine.cells // (len(lows) * lanes), 1), round_up(len(highs)))
    length = round_up(int(np.bincount(column // width).max()))
    for start in range(0, len(highs), width):
        piece = np.flatnonzero((column >= start) & (column < start + width))
        strip = _padded(highs[start : start + width], width, sizes.index_bound)
        cells = _padded(row[piece], length, 0), _padded(column[piece] - start, length, 0)
        yield piece, _plane_tally(events, lows, strip, *cells, sizes, engine.loops)


def _distinct(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct indices, and the place of each index among them, without sorting."""
    present = np.bincount(indices) > 0
    return np.flatnonzero(present), (present.cumsum() - 1)[indices]


@functools.partial(jax.jit, static_argnames="argmin")
def _best_listed(
    part: Tally, numbers: Array, listed: int, demands: Demands, keys: Keys, argmin: Argmin
) -> Keys:
    """`keys`, improved by the first `listed` pairs of `part`."""
    exists = jnp.arange(len(numbers))[:, None] < listed

    def kernel(part: Tally, demands: Demands, keys: Keys) -> Keys:
        return argmin.run(
            demands, lambda offer, table: offer(table, part, numbers[:, None], exists), keys
        )

    lanes = keys[0].shape[-1]
    return _each_group(kernel, part, jax.tree.map(lambda x: _grouped(x, lanes), demands), keys)


@functools.partial(jax.jit, static_argnames=("index_bound", "loops"))
def _marks(events: RankedEvents, lengths: Array, index_bound: int, loops: bool) -> Marks:
    _, count, lanes = events.critical.shape
    exists = jnp.arange(index_bound)[:, None] < _grouped(lengths, lanes)[:, None]
    if count >= index_bound:  # so many events would mark nearly every threshold
        return Marks(exists, exists)
    marks = _each_group(lambda group: corners.marks(group, index_bound, loops), events)
    return Marks(marks.lows & exists, marks.highs & exists)


@functools.partial(jax.jit, static_argnames=("shape", "sizes", "argmin", "loops"))
def _best_in_strip(
    events: RankedEvents,
    marks: Marks,
    start: int,
    demands: Demands,
    keys: Keys,
    shape: tuple[int, int],
    sizes: Sizes,
    argmin: Argmin,
    loops: bool,
) -> Keys:
    """`keys`, improved by the diagonal and by the marked columns from the `start`-th on."""

    def kernel(group: RankedEvents, marks: Marks, demands: Demands, keys: Keys) -> Keys:
        lows = corners.marked_indices(marks.lows, 0, shape[0])
        highs = corners.marked_indices(marks.highs, start, shape[1])
        plane = (prefix if loops else loop_free).plane(group, lows, highs, sizes)
        row_numbers = lows.astype(jnp.int64) * sizes.index_bound

        def offer_all(offer: Offer, table: Array) -> Array:
            def offer_column(table: Array, part: Tally, high: Array) -> Array:
                return offer(
                    table, part, row_numbers + high, (lows < high) & (high < sizes.index_bound)
                )

            table = offer(table, plane.diagonal, row_numbers + lows, lows < sizes.index_bound)
            return plane.fold(offer_column, table, highs, sizes.index_bound)

        return argmin.run(demands, offer_all, keys)

    lanes = keys[0].shape[-1]
    demands = jax.tree.map(lambda x: _grouped(x, lanes), demands)
    return _each_group(kernel, events, marks, demands, keys)
