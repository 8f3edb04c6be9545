"""Run an engine on a batch, in pieces of bounded memory."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from fredi_jax._search.engines import loop_free, plain, prefix
from fredi_jax._search.engines.best import Argmin, Demands, Keys, Winners
from fredi_jax._search.engines.first_exit import FirstExit
from fredi_jax._search.engines.hardware import Engine
from fredi_jax._search.engines.marks import Frame, Side, marks
from fredi_jax._search.engines.ranks import Ruler
from fredi_jax._search.engines.tally import RankedEvents, Sizes, Tally, round_up
from fredi_jax._search.packing import unpack
from fredi_jax._search.question.axis import Pairs, ThresholdAxis
from fredi_jax._search.question.batches import Batch

_MANY_UES = 256  # which repay a compilation for a plane that fits them more closely
# Shards already fill a CPU's cores, so splitting one operation among threads only costs.
_UNSPLIT: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def tally(batch: Batch, pairs: Pairs, engine: Engine) -> Tally:
    """NumPy arrays of [ue, pair]."""
    events, sizes = _prepare(batch, pairs.axis)
    result = Tally(*np.empty((3, len(batch), len(pairs.low)), np.int64))
    for piece, part in _tallies(events, sizes, pairs.merged(batch), engine):
        for whole, values in zip(result, part, strict=True):
            whole[:, piece] = np.asarray(values)[:, : len(piece)]
    return result


def best_of_pairs(batch: Batch, pairs: Pairs, engine: Engine, demands: Demands) -> Winners:
    """The best of `pairs` in each slot."""
    events, sizes = _prepare(batch, pairs.axis)
    argmin = Argmin.of(demands, batch, sizes)
    keys = argmin.no_keys(len(batch))
    for piece, part in _tallies(events, sizes, pairs.merged(batch), engine):
        numbers = np.zeros(part.tp.shape[1], np.int64)
        numbers[: len(piece)] = argmin.pair(pairs.low[piece], pairs.high[piece])
        keys = _best_listed(part, numbers, len(piece), demands, keys, argmin)
    return argmin.winners(keys, demands)


def best_of_plane(batch: Batch, axis: ThresholdAxis, engine: Engine, demands: Demands) -> Winners:
    """The best of all pairs on a `distinct` axis in each slot, among thresholds that can win."""
    events, sizes = _prepare(batch, axis)
    ues, count = events.critical.shape
    exists = np.arange(sizes.index_bound) < np.broadcast_to(axis.lengths, ues)[:, None]
    # More events than thresholds would mark nearly all of them.
    marked = marks(events, exists) if count < sizes.index_bound else [exists, exists]
    rows, columns = (int(side.sum(1).max()) for side in marked)
    rows, columns = round_up(rows), round_up(columns, 8 if ues >= _MANY_UES else 32)
    lows, width = Side.of(marked[0], 0, rows), engine.strip_columns(rows, columns, ues)
    argmin = Argmin.of(demands, batch, sizes)
    keys = argmin.no_keys(ues)
    for start in range(0, columns, width):
        frame = Frame.of(lows, Side.of(marked[1], start, width))
        sizes = sizes._replace(slants=frame.most_slants)
        first = FirstExit.of(events, frame, sizes)
        keys = _best_in_strip(events, frame, demands, keys, first, sizes, argmin, engine.loops)
    return argmin.winners(keys, demands)


def _each_ue(kernel: Callable[..., Any], loops: bool, *arrays: Any) -> Any:
    """`kernel` on one UE after another, so that its plane stays in the cache, or on all at once."""
    if loops and len(jax.tree.leaves(arrays)[0]) > 1:
        return lax.map(lambda own: kernel(*own), arrays)
    if loops:
        return jax.tree.map(lambda x: x[None], kernel(*jax.tree.map(lambda x: x[0], arrays)))
    return jax.vmap(kernel)(*arrays)


@functools.partial(jax.jit, static_argnames="form")
def _ranks(values: Array, ruler: Ruler, form: str) -> Array:
    narrow = jnp.int16 if ruler.edges.shape[-1] < 2**14 else jnp.int32
    return ruler.ranks(values, form).astype(narrow).swapaxes(1, 2)


def _prepare(batch: Batch, axis: ThresholdAxis) -> tuple[RankedEvents, Sizes]:
    ranks = _ranks(batch.values, Ruler.of(axis, batch.form, batch.values.dtype), batch.form)
    arrays: list[Any] = [ranks, batch.labels == 1, batch.units.costs]
    count = batch.values.shape[1]
    most = count, count, int(batch.units.costs.max()) * count
    return RankedEvents(*arrays), Sizes(axis.index_bound, Tally(*(x.bit_length() for x in most)))


@functools.partial(jax.jit, static_argnames="loops")
def _plain_tally(events: RankedEvents, low: Array, high: Array, loops: bool) -> Tally:
    return _each_ue(lambda own: plain.tally(own, low, high), loops, events)


@functools.partial(jax.jit, static_argnames=("sizes", "loops"))
def _plane_tally(
    events: RankedEvents,
    frame: Frame,
    first: FirstExit,
    row: Array,
    column: Array,
    sizes: Sizes,
    loops: bool,
) -> Tally:
    shared = jax.tree.map(lambda x: x[0], frame)
    on_diagonal = shared.lows.indices[row] == shared.highs.indices[column]

    def kernel(events: RankedEvents, first: FirstExit) -> Tally:
        plane = (prefix if loops else loop_free).plane(events, shared, first, sizes)
        both = zip(unpack(first.diagonal, sizes.bits), plane.at(row, column), strict=True)
        return Tally(*(jnp.where(on_diagonal, on[row], off) for on, off in both))

    return _each_ue(kernel, loops, events, first)


def _padded(indices: np.ndarray, length: int) -> np.ndarray:
    return np.pad(indices, (0, length - len(indices))).astype(np.int32)


def _tallies(
    events: RankedEvents, sizes: Sizes, pairs: Pairs, engine: Engine
) -> Iterator[tuple[np.ndarray, Tally]]:
    """Positions in `pairs`, piece by piece, with their tally [ue, pair] and padding."""
    ues, count = events.critical.shape
    indices = pairs.low, pairs.high
    if engine.plain:
        length = max(engine.cells // (count * engine.at_once(ues)), 1)
        length = min(length, round_up(len(pairs.low)))
        for start in range(0, len(pairs.low), length):
            piece = np.arange(start, min(start + length, len(pairs.low)))
            low, high = (_padded(side[piece], length) for side in indices)
            yield piece, _plain_tally(events, low, high, engine.loops)
        return
    marked = [np.bincount(side, minlength=sizes.index_bound)[None] > 0 for side in indices]
    row, column = (mark.cumsum()[side] - 1 for mark, side in zip(marked, indices, strict=True))
    rows, columns = round_up(int(row.max()) + 1), round_up(int(column.max()) + 1)
    lows, width = Side.of(marked[0], 0, rows), engine.strip_columns(rows, columns, ues)
    length = round_up(int(np.bincount(column // width).max()))
    for start in range(0, column.max() + 1, width):
        piece = np.flatnonzero((column >= start) & (column < start + width))
        frame = Frame.of(lows, Side.of(marked[1], start, width))
        cells = _padded(row[piece], length), _padded(column[piece] - start, length)
        sizes = sizes._replace(slants=frame.most_slants)
        first = FirstExit.of(events, frame, sizes)
        yield piece, _plane_tally(events, frame, first, *cells, sizes, engine.loops)


@functools.partial(jax.jit, static_argnames="argmin")
def _best_listed(
    part: Tally, numbers: Array, listed: int, demands: Demands, keys: Keys, argmin: Argmin
) -> Keys:
    """`keys`, improved by the first `listed` pairs of `part`."""
    exists = jnp.arange(len(numbers)) < listed
    improve = jax.vmap(argmin.improved, in_axes=(0, 0, 0, None, None))
    return improve(keys, demands, part, numbers, exists)


@functools.partial(jax.jit, static_argnames=("sizes", "argmin", "loops"), compiler_options=_UNSPLIT)
def _best_in_strip(
    events: RankedEvents,
    frame: Frame,
    demands: Demands,
    keys: Keys,
    first: FirstExit,
    sizes: Sizes,
    argmin: Argmin,
    loops: bool,
) -> Keys:
    """`keys`, improved by the diagonal and by the pairs in the `frame`."""

    def kernel(
        events: RankedEvents, frame: Frame, demands: Demands, keys: Keys, first: FirstExit
    ) -> Keys:
        low, diagonal = frame.lows.indices, Tally(*unpack(first.diagonal, sizes.bits))
        pair, exists = argmin.pair(low, low), low < sizes.index_bound
        keys = argmin.improved(keys, demands, diagonal, pair, exists)
        plane = (prefix if loops else loop_free).plane(events, frame, first, sizes)
        return plane.best(argmin, demands, keys)

    return _each_ue(kernel, loops, events, frame, demands, keys, first)
