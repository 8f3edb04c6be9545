"""Convolutions, matrix products and pooling."""

import math
from collections.abc import Sequence

import numpy as np
from jax.extend.core import JaxprEqn

from fredi_jax.runtime.device.onnx.nodes import Node, op
from fredi_jax.runtime.device.onnx.translation.equations import Untranslatable, shape_of
from fredi_jax.runtime.device.onnx.translation.layout import (
    CHANNELS_FIRST,
    Tensor,
    Value,
    integers,
    picked,
    plain,
    stored,
)
from fredi_jax.runtime.device.onnx.translation.moves import padded


def convolution(equation: JaxprEqn, x: Value, kernel: Value) -> Tensor:
    options = equation.params
    inputs, weights, outputs = options["dimension_numbers"]
    if options["batch_group_count"] != 1 or not isinstance(x, Tensor):
        raise Untranslatable("convolves across images, or with the picture as the kernel")
    padding = np.array(options["padding"]).reshape(-1, 2)
    if padding.min(initial=0) < 0 or max(options["lhs_dilation"]) > 1:  # a transposed convolution
        widths = np.zeros((len(x.shape), 3), int)
        widths[list(inputs[2:])] = np.c_[padding, np.array(options["lhs_dilation"]) - 1]
        x, padding = padded(x, np.zeros((), np.float32), widths.tolist()), 0 * padding
    node = op(
        "Conv",
        stored(x, inputs),
        stored(kernel, weights),
        kernel_shape=picked(kernel.shape, weights[2:]),
        strides=options["window_strides"],
        pads=padding.T.ravel().tolist(),
        dilations=options["rhs_dilation"],
        group=options["feature_group_count"],
    )
    return Tensor(node, shape_of(equation), tuple(outputs))


def product(equation: JaxprEqn, x: Value, y: Value) -> Tensor:
    summed, shared = equation.params["dimension_numbers"]
    shape = shape_of(equation)
    on_channels = (len(x.shape), len(y.shape), *map(tuple, summed)) == (4, 2, (3,), (0,))
    if on_channels and not shared[0] and not isinstance(y, Tensor):  # a dense layer on a map
        node = op("Conv", stored(x, CHANNELS_FIRST), y.T[..., None, None], kernel_shape=[1, 1])
        return Tensor(node, shape, CHANNELS_FIRST)
    free = [
        [axis for axis in range(len(value.shape)) if axis not in (*summed[side], *shared[side])]
        for side, value in enumerate((x, y))
    ]
    left = _matrices(x, shared[0], free[0], summed[0])
    right = _matrices(y, shared[1], summed[1], free[1])
    return plain(op("Reshape", op("MatMul", left, right), integers(shape)), shape)


def _matrices(x: Value, *groups: Sequence[int]) -> Node:
    """`x` with each group of axes merged into one."""
    merged = [math.prod(picked(x.shape, group)) for group in groups]
    return op("Reshape", stored(x, [axis for group in groups for axis in group]), merged)


def max_pool(equation: JaxprEqn, x: Tensor) -> Tensor:
    return _pooled("MaxPool", equation, x, -np.inf)


def min_pool(equation: JaxprEqn, x: Tensor) -> Tensor:
    negated = max_pool(equation, x._replace(node=op("Neg", x.node)))
    return negated._replace(node=op("Neg", negated.node))


def sum_pool(equation: JaxprEqn, x: Tensor) -> Tensor:
    mean = _pooled("AveragePool", equation, x, 0, count_include_pad=1)
    count = math.prod(equation.params["window_dimensions"])
    return mean._replace(node=op("Mul", mean.node, np.float32(count)))


def _pooled(operator: str, equation: JaxprEqn, x: Tensor, fill: float, **more: int) -> Tensor:
    options = equation.params
    sides, strides = np.array(options["window_dimensions"]), np.array(options["window_strides"])
    padding = np.array(options["padding"])
    idle = np.flatnonzero((sides == 1) & (strides == 1) & ~padding.any(1)).tolist()
    if max(*options["base_dilation"], *options["window_dilation"]) > 1 or len(idle) < 2:
        raise Untranslatable("pools with dilation, or over both positions and channels")
    if ((padding < 0) | (padding >= sides[:, None])).any():
        widths = np.c_[padding, 0 * sides].tolist()
        x, padding = padded(x, np.array(fill, np.float32), widths), 0 * padding
    spatial = [axis for axis in range(len(sides)) if axis not in (idle[0], idle[-1])]
    order = (idle[0], idle[-1], *spatial)
    node = op(
        operator,
        stored(x, order),
        kernel_shape=sides[spatial].tolist(),
        strides=strides[spatial].tolist(),
        pads=padding[spatial].T.ravel().tolist(),
        **more,
    )
    return Tensor(node, shape_of(equation), order)
