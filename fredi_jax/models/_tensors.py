"""A backbone's weights by name.

Built-in stages and all heads have torchvision's names and axis order. A user's stages have Flax's
order, and their attribute paths as names, such as stages.0.conv.kernel.
"""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._layers import ConvNorm
from fredi_jax.models._user import UserStage

HEADS = "exits"  # the heads' tensors are exits.0.weight, exits.0.bias and so on

# Axes from Flax's order to PyTorch's, by the number of axes.
_TO_TORCH = {1: (0,), 2: (1, 0), 4: (3, 2, 0, 1)}
_USER_STAGES = "stages"


def variables(model: Backbone, *, heads: bool = True) -> dict[str, nnx.Variable]:
    """The model's variables by tensor name."""
    named = _by_path(model) if isinstance(model.stages[0], UserStage) else _as_torchvision(model)
    if heads:
        for index, head in enumerate(model.heads):
            named |= {f"{HEADS}.{index}.{name}": x for name, x in head.tensors().items()}
    return named


def _as_torchvision(model: Backbone) -> dict[str, nnx.Variable]:
    named: dict[str, nnx.Variable] = {}
    for _, layer in nnx.iter_modules(model):
        if isinstance(layer, ConvNorm):
            convolution, norm = layer.names
            named[f"{convolution}.weight"] = layer.kernel
            named[f"{norm}.weight"] = layer.scale
            named[f"{norm}.bias"] = layer.bias
            named[f"{norm}.running_mean"] = layer.mean
            named[f"{norm}.running_var"] = layer.variance
    return named


def _by_path(model: Backbone) -> dict[str, nnx.Variable]:
    """A user's floating-point variables. Random keys and counters are no weights."""
    stages: list[Any] = list(model.stages)
    return {
        ".".join(map(str, [_USER_STAGES, *path])): node
        for path, node in nnx.iter_graph([stage.module for stage in stages])
        if isinstance(node, nnx.Variable)
        and hasattr(node, "dtype")
        and jnp.issubdtype(node.dtype, np.floating)
    }


def state_dict(model: Backbone) -> dict[str, np.ndarray]:
    """Every tensor of the model."""
    return {
        name: np.asarray(variable.get_value()).transpose(_axes(name, variable)).copy()
        for name, variable in variables(model).items()
    }


def assign(
    targets: Mapping[str, nnx.Variable], tensors: Mapping[str, np.ndarray], complaint: str
) -> None:
    """Fill every target from the tensor of its name, or change nothing and say what is wrong."""
    shapes = {
        name: tuple(variable.shape[axis] for axis in _axes(name, variable))
        for name, variable in targets.items()
    }
    shared = [name for name in targets if name in tensors]
    faults = {
        "missing": [name for name in targets if name not in tensors],
        "unused": [name for name in tensors if name not in targets],
        "of the wrong shape": [
            f"{name} is {tensors[name].shape}, not {shapes[name]}"
            for name in shared
            if tensors[name].shape != shapes[name]
        ],
        "not finite": [name for name in shared if not np.isfinite(tensors[name]).all()],
    }
    found = [f"{len(x)} {fault} ({listed(x, 2)})" for fault, x in faults.items() if x]
    if found:
        raise InputError(complaint.replace("{faults}", "; ".join(found)))
    for name, variable in targets.items():
        tensor = tensors[name].astype(variable.dtype).transpose(np.argsort(_axes(name, variable)))
        variable.set_value(jax.device_put(tensor))


def _axes(name: str, variable: nnx.Variable) -> tuple[int, ...]:
    count = len(variable.shape)
    return tuple(range(count)) if name.startswith(f"{_USER_STAGES}.") else _TO_TORCH[count]
