"""The primitives that only move elements."""

import math
from collections.abc import Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from fredi_jax.runtime.device.onnx.nodes import op
from fredi_jax.runtime.device.onnx.translation.equations import (
    Untranslatable,
    evaluate,
    fixed,
    shape_of,
)
from fredi_jax.runtime.device.onnx.translation.layout import (
    Tensor,
    Value,
    common_order,
    picked,
    plain,
    reshaped,
    stored,
)


def reshape(equation: JaxprEqn, x: Tensor) -> Tensor:
    if equation.primitive.name == "reshape" and equation.params["dimensions"]:
        x = _transposed(x, equation.params["dimensions"])
    return reshaped(x, shape_of(equation))


def transpose(equation: JaxprEqn, x: Tensor) -> Tensor:
    return _transposed(x, equation.params["permutation"])


def _transposed(x: Tensor, axes: Sequence[int]) -> Tensor:
    return Tensor(x.node, tuple(picked(x.shape, axes)), tuple(map(axes.index, x.order)))


def broadcast(equation: JaxprEqn, x: Tensor) -> Tensor:
    shape, axes = shape_of(equation), equation.params["broadcast_dimensions"]
    lengths = dict(zip(axes, x.shape, strict=True))
    x = _transposed(x, np.argsort(axes).tolist())
    x = reshaped(x, [lengths.get(axis, 1) for axis in range(len(shape))])
    if x.shape == shape:
        return x
    return Tensor(op("Expand", x.node, picked(shape, x.order)), shape, x.order)


def concatenate(equation: JaxprEqn, *parts: Value) -> Tensor:
    return _joined(parts, equation.params["dimension"], shape_of(equation))


def stack(equation: JaxprEqn, *parts: Value) -> Tensor:
    axis, shape = equation.params["axis"], shape_of(equation)
    thin = (*shape[:axis], 1, *shape[axis + 1 :])
    layers = [reshaped(x, thin) if isinstance(x, Tensor) else x.reshape(thin) for x in parts]
    return _joined(layers, axis, shape)


def _joined(parts: Sequence[Value], axis: int, shape: tuple[int, ...]) -> Tensor:
    order = common_order(parts)
    nodes = [stored(part, order) for part in parts]
    return Tensor(op("Concat", *nodes, axis=order.index(axis)), shape, order)


def take_slice(equation: JaxprEqn, x: Tensor) -> Tensor:
    starts, ends = equation.params["start_indices"], equation.params["limit_indices"]
    steps = equation.params["strides"] or [1] * len(starts)
    bounds = [picked(values, x.order) for values in (starts, ends, steps)]
    node = op("Slice", x.node, *bounds[:2], np.arange(len(starts)), bounds[2])
    return Tensor(node, shape_of(equation), x.order)


def split(equation: JaxprEqn, x: Tensor) -> list[Tensor]:
    return _parts(x, equation.params["axis"], equation.params["sizes"])


def unstack(equation: JaxprEqn, x: Tensor) -> list[Tensor]:
    layers = _parts(x, equation.params["axis"], [1] * len(equation.outvars))
    return [reshaped(layer, shape_of(equation)) for layer in layers]


def _parts(x: Tensor, axis: int, sizes: Sequence[int]) -> list[Tensor]:
    return [
        Tensor(
            op("Slice", x.node, [end - size], [end], [x.order.index(axis)]),
            (*x.shape[:axis], size, *x.shape[axis + 1 :]),
            x.order,
        )
        for size, end in zip(map(int, sizes), np.cumsum(sizes).tolist(), strict=True)
    ]


def pad(equation: JaxprEqn, x: Value, fill: Value) -> Tensor:
    if not isinstance(x, Tensor):
        raise Untranslatable("pads a constant with a value from the picture")
    return padded(x, fill, equation.params["padding_config"])


def padded(x: Tensor, fill: Value, widths: Sequence[Sequence[int]]) -> Tensor:
    """`lax.pad`: for each axis, so many elements before, after and between. Below 0, it cuts."""
    node, shape, filler = x.node, list(x.shape), stored(fill)
    for axis, (_, _, between) in enumerate(widths):
        if between and shape[axis] > 1:
            place = x.order.index(axis)
            spread = np.full((shape[axis] - 1) * (between + 1) + 1, shape[axis])
            spread[:: between + 1] = np.arange(shape[axis])
            longer = op("Pad", node, [0, 1], filler, [place])
            node, shape[axis] = op("Gather", longer, spread, axis=place), len(spread)
    before, after, _ = np.array(widths).T
    if before.any() or after.any():
        node = op("Pad", node, picked(before, x.order) + picked(after, x.order), filler)
    return Tensor(node, tuple((before + shape + after).tolist()), x.order)


def rearrange(equation: JaxprEqn, x: Value, *places: Value) -> Tensor:
    """Any choice of elements: applied to their indices, the primitive says where each one goes."""
    known = [fixed(place, f"the indices of {equation.primitive.name}") for place in places]
    count = math.prod(x.shape)
    numbers = np.arange(1, count + 1, dtype=np.int32).reshape(x.shape)
    if equation.params.get("fill_value") is not None:
        equation = equation.replace(params=equation.params | {"fill_value": 0})
    indices = np.asarray(evaluate(equation, numbers, *known)) - 1
    if not ((indices >= 0) & (indices < count)).all():
        raise Untranslatable("reads past the end of an array")
    return plain(op("Gather", op("Reshape", stored(x), [-1]), indices), indices.shape)
