"""JAX's primitives in ONNX operators. `RULES[name](equation, *inputs)` gives the results."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax.extend.core import JaxprEqn
from onnx import helper

from fredi_jax.runtime.device.onnx.nodes import Node, op
from fredi_jax.runtime.device.onnx.translation import moves, windows
from fredi_jax.runtime.device.onnx.translation.equations import shape_of
from fredi_jax.runtime.device.onnx.translation.layout import (
    Tensor,
    Value,
    common_order,
    integers,
    stored,
)

_ONE = np.float32(1)

_SAME = {
    **{name: name.title() for name in ("add", "sub", "mul", "div", "max", "min", "neg", "abs")},
    **{name: name.title() for name in ("exp", "log", "sqrt", "tanh", "erf", "sin", "cos", "pow")},
    **{name: name.title() for name in ("sign", "floor", "ceil", "and", "or", "not")},
    "logistic": "Sigmoid",
    "eq": "Equal",
    "lt": "Less",
    "le": "LessOrEqual",
    "gt": "Greater",
    "ge": "GreaterOrEqual",
}
_FORMULAS: dict[str, Callable[..., Node]] = {
    **{name: partial(op, operator) for name, operator in _SAME.items()},
    "square": lambda x: op("Mul", x, x),
    "rsqrt": lambda x: op("Reciprocal", op("Sqrt", x)),
    "log1p": lambda x: op("Log", op("Add", x, _ONE)),
    "expm1": lambda x: op("Sub", op("Exp", x), _ONE),
    "erfc": lambda x: op("Sub", _ONE, op("Erf", x)),
    "ne": lambda x, y: op("Not", op("Equal", x, y)),
    "is_finite": lambda x: op("Less", op("Abs", x), np.float32(np.inf)),
    "clamp": lambda low, x, high: op("Min", op("Max", x, low), high),
    "select_n": lambda which, no, yes: op("Where", which, yes, no),
}


def _elementwise(formula: Callable[..., Node], equation: JaxprEqn, *inputs: Value) -> Tensor:
    order = common_order(inputs)
    return Tensor(formula(*(stored(x, order) for x in inputs)), shape_of(equation), order)


def _integer_power(equation: JaxprEqn, x: Tensor) -> Tensor:
    return x._replace(node=op("Pow", x.node, np.float32(equation.params["y"])))


def _convert(equation: JaxprEqn, x: Tensor) -> Tensor:
    dtype = np.dtype(equation.params["new_dtype"])
    before = getattr(equation.invars[0].aval, "dtype", None)
    if dtype == before:
        return x
    if (before, dtype) == (np.float32, np.uint8):  # a cast should truncate, but OpenCV's rounds
        x = x._replace(node=op("Floor", x.node))
    return x._replace(node=op("Cast", x.node, to=helper.np_dtype_to_tensor_dtype(dtype)))


def _reduce(operator: str, equation: JaxprEqn, x: Tensor) -> Tensor:
    axes, shape = equation.params["axes"], shape_of(equation)
    places = sorted(map(x.order.index, axes))
    kept = [axis for axis in x.order if axis not in axes]
    order = tuple(sorted(kept).index(axis) for axis in kept)
    if operator == "ReduceSum" and places == [2, 3] and len(kept) == 2:
        # Pooling reads a convolution's result in the runtime's own blocked layout.
        mean = op("Flatten", op("GlobalAveragePool", x.node))
        return Tensor(
            op("Mul", mean, np.float32(x.shape[axes[0]] * x.shape[axes[1]])), shape, order
        )
    node = op(operator, x.node, integers(places), keepdims=0, noop_with_empty_axes=1)
    return Tensor(node, shape, order)


def _unchanged(equation: JaxprEqn, *inputs: Value) -> list[Value]:
    return list(inputs)


RULES: dict[str, Callable[..., Any]] = {
    **{name: partial(_elementwise, formula) for name, formula in _FORMULAS.items()},
    "integer_pow": _integer_power,
    "convert_element_type": _convert,
    "reduce_sum": partial(_reduce, "ReduceSum"),
    "reduce_max": partial(_reduce, "ReduceMax"),
    "reduce_min": partial(_reduce, "ReduceMin"),
    **dict.fromkeys(("copy", "stop_gradient", "optimization_barrier", "name"), _unchanged),
    "conv_general_dilated": windows.convolution,
    "dot_general": windows.product,
    "reduce_window_max": windows.max_pool,
    "reduce_window_min": windows.min_pool,
    "reduce_window_sum": windows.sum_pool,
    "reshape": moves.reshape,
    "squeeze": moves.reshape,
    "transpose": moves.transpose,
    "broadcast_in_dim": moves.broadcast,
    "concatenate": moves.concatenate,
    "stack": moves.stack,
    "slice": moves.take_slice,
    "split": moves.split,
    "unstack": moves.unstack,
    "pad": moves.pad,
    **dict.fromkeys(("gather", "dynamic_slice", "rev", "tile"), moves.rearrange),
}
