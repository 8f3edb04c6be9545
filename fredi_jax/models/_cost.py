"""What each stage costs and produces, read from the model's traced computation."""

import math
from collections.abc import Iterator
from functools import partial

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import Int

from fredi_jax.models._backbone import Backbone


def cumulative_macs(model: Backbone, size: int) -> Int[np.ndarray, " exit"]:
    """Multiply-adds of convolutions and linear layers, heads included, up to each exit."""
    return np.cumsum([_macs(stage.jaxpr) for stage in _traced(model, size)], dtype=np.int64)


def feature_shapes(model: Backbone, size: int) -> list[tuple[int, ...]]:
    """Height, width and channels of the feature map at each exit."""
    return [stage.out_avals[0].shape[1:] for stage in _traced(model, size)]


def _traced(model: Backbone, size: int) -> Iterator[ClosedJaxpr]:
    shape = (1, size, size, 3)
    for index in range(model.exits):
        stage = jax.make_jaxpr(partial(model.stage, index))(jax.ShapeDtypeStruct(shape, np.float32))
        shape = stage.out_avals[0].shape
        yield stage


def _macs(jaxpr: Jaxpr) -> int:
    return sum(_operation_macs(operation) for operation in jaxpr.eqns)


def _operation_macs(operation: JaxprEqn) -> int:
    if operation.primitive.name not in ("conv_general_dilated", "dot_general"):
        # Of the routes for different platforms, the one that uses the primitive counts.
        return max(map(_macs, jaxprs_in_params(operation.params)), default=0)
    kernel, output = (
        getattr(v.aval, "shape", ()) for v in (operation.invars[1], *operation.outvars)
    )
    axes = operation.params["dimension_numbers"]
    if operation.primitive.name == "dot_general":
        return math.prod(output) * math.prod(kernel[axis] for axis in axes[0][1])
    return math.prod(output) * math.prod(kernel) // kernel[axes.rhs_spec[0]]
