"""What each stage costs and produces, read from the model's traced computation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import Int

from fredi_jax.models._backbone import Backbone
from fredi_jax.models._exits import Exit, Pooling, by_depth, passes


class StageCost(NamedTuple):
    """One stage's multiply-adds for one image, and the height, width and channels of its output."""

    macs: int
    shape: tuple[int, ...]


def macs(model: Backbone, size: int = 224) -> Int[np.ndarray, " exit"]:
    """Multiply-adds of convolutions and matrix products, heads included, up to each exit.

    Args:
        model: what `build` returned, or a run's model.
        size: side of the pictures. A model with chosen exits has its own sizes, and takes those.

    Returns:
        The cumulative count for one image.

    Examples:
        >>> from fredi_jax import models
        >>> int(models.macs(models.build("resnet18"), size=224)[-1]) // 10**6
        1813
    """
    exits = model.chosen or by_depth(size, len(model.stages))
    costs = {size: stage_costs(model, size) for size in passes(exits)}
    return cumulative_macs(exits, costs, model.pooling)


def cumulative_macs(
    exits: Sequence[Exit], costs: Mapping[int, Sequence[StageCost]], pooling: Pooling = "mean"
) -> Int[np.ndarray, " exit"]:
    """The cost of reaching each exit, from the `stage_costs` at each size."""
    steps = []
    for size, stages in passes(exits).items():
        for start, stop in zip([0, *stages], stages, strict=False):
            shape = costs[size][stop - 1].shape
            head = 2 * shape[-1] if pooling == "mean" else math.prod(shape)
            steps.append(sum(stage.macs for stage in costs[size][start:stop]) + head)
    return np.cumsum(steps, dtype=np.int64)


def plain_macs(costs: Sequence[StageCost]) -> int:
    """The cost that savings are measured against: every stage, each with a mean head."""
    return sum(stage.macs + 2 * stage.shape[-1] for stage in costs)


def stage_costs(model: Backbone, size: int) -> list[StageCost]:
    """The cost of every stage on a picture of `size` pixels."""
    shape, costs = (size, size, 3), []
    for stage in model.stages:
        x = jax.ShapeDtypeStruct((1, *shape), np.float32)
        traced = jax.make_jaxpr(lambda x, stage=stage: stage(x, False))(x)
        shape = traced.out_avals[0].shape[1:]
        costs.append(StageCost(_macs(traced.jaxpr), shape))
    return costs


def _macs(jaxpr: Jaxpr) -> int:
    return sum(_operation_macs(operation) for operation in jaxpr.eqns)


def _operation_macs(operation: JaxprEqn) -> int:
    name, settings = operation.primitive.name, operation.params
    if name not in ("conv_general_dilated", "dot_general"):
        # Of several branches the dearest counts. Among the routes for different platforms, that
        # is the one that uses the primitive.
        turns = settings["length"] if name == "scan" else 1
        return turns * max(map(_macs, jaxprs_in_params(settings)), default=0)
    variables: list[Any] = [*operation.invars, *operation.outvars]
    inputs, kernel, output = (variable.aval.shape for variable in variables)
    axes = settings["dimension_numbers"]
    if name == "dot_general":
        return math.prod(output) * math.prod(kernel[axis] for axis in axes[0][1])
    if math.prod(settings["lhs_dilation"]) > 1:  # transposed: the inserted zeros cost nothing
        return math.prod(inputs) // inputs[axes.lhs_spec[1]] * math.prod(kernel)
    return math.prod(output) // output[axes.out_spec[1]] * math.prod(kernel)
