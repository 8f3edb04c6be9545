"""A user's own backbone: stages of ordinary Flax layers, checked before anything trains."""

import inspect
from typing import Any

import jax
import numpy as np
from flax import nnx
from jax import Array

from fredi_jax._base.errors import InputError
from fredi_jax._base.functions import cause, find_function
from fredi_jax.models._backbone import Architecture
from fredi_jax.models._builders import Builder, name_of

_IMAGES = 2  # in the trial batch; more than one, so that a stage that loses the axis is seen
_WANTED = "It must return a list of stages, each an nnx.Module."


class UserStage(nnx.Module):
    """A user's `module`, called as the built-in stages are. It rests in Flax's eval mode.

    A module whose call has a parameter `training` or `train` is given the mode there too.
    """

    def __init__(self, module: Any) -> None:
        module.eval()
        self.module = module
        parameters = inspect.signature(module.__call__).parameters
        self.flags = tuple(name for name in ("training", "train") if name in parameters)

    def __call__(self, x: Array, training: bool) -> Array:
        flags = dict.fromkeys(self.flags, training)
        if not training:
            return self.module(x, **flags)
        self.module.train()
        try:
            return self.module(x, **flags)
        finally:
            self.module.eval()


def user_architecture(model: str | Builder, seed: int, size: int) -> Architecture:
    """What the builder makes, if its stages work on pictures of `size` pixels."""
    name = name_of(model)
    builder = find_function(model, "--model", "nets.py:tiny") if isinstance(model, str) else model
    try:
        modules = builder(nnx.Rngs(seed))
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{name}: called with an nnx.Rngs, the builder raised {_cause(error, name)}"
        ) from error
    if not isinstance(modules, list | tuple | nnx.List) or not len(modules):
        found = "nothing" if modules is None else f"a {type(modules).__name__}"
        found = "an empty list" if isinstance(modules, list | tuple) else found
        raise InputError(f"{name}: the builder returned {found}. {_WANTED}")
    for number, module in enumerate(modules, 1):
        if not (isinstance(module, nnx.Module) and callable(module)):
            raise InputError(
                f"{name}: stage {number} is a {type(module).__name__}. {_WANTED} "
                "Layers and plain functions can be joined by nnx.Sequential."
            )
    stages = [UserStage(module) for module in modules]
    return Architecture(stages, output_channels(name, stages, size))


def output_channels(name: str, stages: list[Any], size: int) -> list[int]:
    """The channels after each stage, if all of them train and infer at this size."""
    x, channels = jax.ShapeDtypeStruct((_IMAGES, size, size, 3), np.float32), []
    for number, stage in enumerate(stages, 1):
        place = f"{name}: stage {number}, given {list(x.shape)} from pictures of {size} px,"
        try:
            nnx.eval_shape(lambda stage, x: stage(x, True), stage, x)
            x = jax.eval_shape(lambda x, stage=stage: stage(x, False), x)
        except Exception as error:
            raise InputError(f"{place} raised {_cause(error, name)}") from error
        shape = getattr(x, "shape", None)
        if shape is None or len(shape) != 4 or shape[0] != _IMAGES or 0 in shape:
            found = f"a {type(x).__name__}" if shape is None else list(shape)
            raise InputError(
                f"{place} returned {found}. A stage must return one feature map, "
                "[image, height, width, channel], that is not empty; the heads pool it."
            )
        channels.append(shape[-1])
    return channels


def _cause(error: BaseException, name: str) -> str:
    return cause(error, name.rpartition(":")[0])
