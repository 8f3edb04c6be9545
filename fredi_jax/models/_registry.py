"""The backbones by name. A new one is a file beside this and an entry here."""

import math
from collections.abc import Callable

import jax
import numpy as np
from flax import nnx

from fredi_jax._base.errors import check_choice
from fredi_jax.models._backbone import Architecture, Backbone
from fredi_jax.models._mobilenet_v2 import mobilenet_v2
from fredi_jax.models._resnet18 import resnet18
from fredi_jax.models._shufflenet_v2 import shufflenet_v2

ARCHITECTURES: dict[str, Callable[[], Architecture]] = {
    "mobilenet_v2": mobilenet_v2,
    "shufflenet_v2": shufflenet_v2,
    "resnet18": resnet18,
}


def build(name: str, *, seed: int = 0) -> Backbone:
    """A backbone with random kernels, uniform within ±1/√fan-in as PyTorch's layers start."""
    check_choice("model", name, ARCHITECTURES)
    model = Backbone(ARCHITECTURES[name]())
    random = np.random.default_rng(seed)
    for path, variable in nnx.iter_graph(model):
        if path[-1:] == ("kernel",):
            limit = math.prod(variable.shape[:-1]) ** -0.5
            kernel = random.uniform(-limit, limit, variable.shape).astype(np.float32)
            variable.set_value(jax.device_put(kernel))
    return model
