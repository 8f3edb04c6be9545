"""The backbones by name. A new one is a file beside this and an entry here."""

import math
from collections.abc import Callable

import jax
import numpy as np
from flax import nnx

from fredi_jax._base.errors import check_choice
from fredi_jax._base.functions import names_function
from fredi_jax.models._backbone import Architecture, Backbone
from fredi_jax.models._builders import Builder
from fredi_jax.models._mobilenet_v2 import mobilenet_v2
from fredi_jax.models._resnet import resnet18, resnet50
from fredi_jax.models._shufflenet_v2 import shufflenet_v2
from fredi_jax.models._user import user_architecture

ARCHITECTURES: dict[str, Callable[[], Architecture]] = {
    "mobilenet_v2": mobilenet_v2,
    "shufflenet_v2": shufflenet_v2,
    "resnet18": resnet18,
    "resnet50": resnet50,
}


def build(model: str | Builder, *, seed: int = 0, size: int = 224) -> Backbone:
    """An untrained early-exit model, with a head after every stage.

    Args:
        model: mobilenet_v2, shufflenet_v2, resnet18 or resnet50; or a builder, which is a function
            from `nnx.Rngs` to a list of stages; or "FILE.py:NAME", which runs that file to find
            one. A stage is an `nnx.Module` from [image, height, width, channel] to the same axes.
        seed: decides the first weights.
        size: side of the pictures that a builder's stages are tried on.

    Returns:
        The network, whose `stages` and `heads` are Flax modules.

    Examples:
        >>> from flax import nnx
        >>> build(lambda rngs: [nnx.Conv(3, 8, (3, 3), rngs=rngs)]).channels
        (8,)
    """
    if isinstance(model, str) and not names_function(model):
        check_choice("model", model, ARCHITECTURES)
        network = Backbone(ARCHITECTURES[model]())
        _draw_kernels(network, seed)
    else:
        network = Backbone(user_architecture(model, seed, size))
        _draw_kernels(network.heads, seed)
    return network


def _draw_kernels(module: nnx.Module, seed: int) -> None:
    """Uniform within ±1/√fan-in, as PyTorch's layers start."""
    random = np.random.default_rng(seed)
    for path, variable in nnx.iter_graph(module):
        if path[-1:] == ("kernel",):
            limit = math.prod(variable.shape[:-1]) ** -0.5
            kernel = random.uniform(-limit, limit, variable.shape).astype(np.float32)
            variable.set_value(jax.device_put(kernel))
