"""Seeded weights and inputs on which the backbones are compared with torchvision."""

import zlib

import jax
import numpy as np
from flax import nnx

from fredi_jax.models import _tensors as tensors
from fredi_jax.models._registry import build


def seeded(name):
    """A model in which every tensor matters: no identity batch norm, no fading signal."""
    model, weights = build(name), {}
    for key, tensor in tensors.state_dict(model).items():
        # RandomState's stream is frozen, which the pinned outputs rely on.
        uniform = np.random.RandomState(zlib.crc32(key.encode())).uniform
        if tensor.ndim > 1:
            weights[key] = uniform(-1, 1, tensor.shape) * np.sqrt(4 / tensor[0].size)
        elif key.endswith(("weight", "running_var")):
            weights[key] = uniform(0.6, 1.4, tensor.shape)
        else:
            weights[key] = uniform(-0.2, 0.2, tensor.shape)
    tensors.assign(tensors.variables(model), weights, "{faults}")
    return model


def pixels(size, count=2):
    return np.random.RandomState(size).randint(0, 256, (count, size, size, 3)).astype(np.uint8)


def logits(model, pixels):
    graph, state = nnx.split(model)
    return np.asarray(jax.jit(lambda state: nnx.merge(graph, state)(pixels))(state))
