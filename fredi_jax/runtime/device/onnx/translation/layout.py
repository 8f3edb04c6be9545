"""Traced arrays in ONNX, whose axes may be stored in any order.

Flax keeps channels last and ONNX's convolutions want them first. A value stays in the order that
its operator gave it until another needs a different one, so no transposition lies between layers.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fredi_jax.runtime.device.onnx.nodes import Node, constant, op

Axes = Sequence[int]

CHANNELS_FIRST = (0, 3, 1, 2)


class Tensor(NamedTuple):
    """An array of `shape`. `node` holds it with its axes in `order`."""

    node: Node
    shape: tuple[int, ...]
    order: tuple[int, ...]


Value = Tensor | np.ndarray  # an array depends on no picture


def plain(node: Node, shape: Sequence[int]) -> Tensor:
    """An array whose axes are stored in their own order."""
    return Tensor(node, tuple(shape), tuple(range(len(shape))))


def picked(values: Sequence[int], order: Axes) -> list[int]:
    return [int(values[axis]) for axis in order]


def integers(values: Sequence[int]) -> np.ndarray:
    """A shape or axes as an operator's input, even if there are none."""
    return np.array(values, np.int64)


def stored(value: Value, order: Axes | None = None) -> Node:
    """`value` with its axes in `order`, by default their own. A scalar suits every order."""
    order = tuple(range(len(value.shape)) if order is None else order)
    if not isinstance(value, Tensor):
        return constant(np.transpose(value, order) if value.shape else value)
    if value.order == order or not value.shape:
        return value.node
    before, after = ([x for x in axes if value.shape[x] > 1] for axes in (value.order, order))
    if before == after:
        return op("Reshape", value.node, picked(value.shape, order))
    return op("Transpose", value.node, perm=[value.order.index(axis) for axis in order])


def common_order(values: Sequence[Value]) -> tuple[int, ...]:
    """The order that moves the least: that of the largest tensor."""
    tensors = [value for value in values if isinstance(value, Tensor)]
    largest = max(tensors, key=lambda x: (len(x.shape), math.prod(x.shape)))
    rank = max(len(value.shape) for value in values)
    return largest.order if largest.shape else tuple(range(rank))


def reshaped(x: Tensor, shape: Sequence[int]) -> Tensor:
    """NumPy's `reshape`. It moves no data if the axes that merge are stored side by side."""
    if x.shape == tuple(shape):
        return x
    long = [axis for axis in x.order if x.shape[axis] > 1]
    places: dict[int, int] = {}
    for old, new in _groups(x.shape, shape):
        start = long.index(old[0])
        if long[start : start + len(old)] != old:
            return reshaped(plain(stored(x), x.shape), shape)
        places |= dict.fromkeys(new, start)
    for axis in range(len(shape)):  # an axis of length 1 follows its neighbour
        places.setdefault(axis, places.get(axis - 1, -1))
    order = tuple(sorted(range(len(shape)), key=places.__getitem__))
    return Tensor(op("Reshape", x.node, integers(picked(shape, order))), tuple(shape), order)


def _groups(old: Sequence[int], new: Sequence[int]) -> Iterator[tuple[list[int], list[int]]]:
    """The shortest runs of axes, longer than 1, that hold the same elements in both shapes."""
    ends = [np.cumprod(shape, dtype=np.int64) for shape in (old, new)]
    cuts = [1, *sorted(set(ends[0]).intersection(ends[1]) - {1})]
    for low, high in pairwise(cuts):
        before, after = (
            [axis for axis, length in enumerate(shape) if length > 1 and low < end[axis] <= high]
            for shape, end in zip((old, new), ends, strict=True)
        )
        yield before, after
