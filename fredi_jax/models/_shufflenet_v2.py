"""ShuffleNetV2 at width 1.0 (Ma et al., 2018).

It has 9 exits: after every second of the 16 units, and after the last convolution.
"""

import jax.numpy as jnp
from flax import nnx
from jax import Array
from jax.nn import relu

from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm, ReluPool

# torchvision's name, output channels and units. The first unit of each halves the resolution.
_GROUPS = (("stage2", 116, 4), ("stage3", 232, 8), ("stage4", 464, 4))


def _pair(prefix: str, at: int) -> tuple[str, str]:
    return f"{prefix}.{at}", f"{prefix}.{at + 1}"


class _Unit(nnx.Module):
    """Two branches whose channels are interleaved. At stride 1 each takes half of the input."""

    def __init__(self, name: str, inputs: int, outputs: int, stride: int) -> None:
        half, left, right = outputs // 2, f"{name}.branch1", f"{name}.branch2"
        self.splits = stride == 1
        if self.splits:
            self.left = Chain()
        else:
            self.left = Chain(
                ConvNorm(_pair(left, 0), inputs, inputs, side=3, stride=stride, depthwise=True),
                ConvNorm(_pair(left, 2), inputs, half, activation=relu),
            )
        self.right = Chain(
            ConvNorm(_pair(right, 0), half if self.splits else inputs, half, activation=relu),
            ConvNorm(_pair(right, 3), half, half, side=3, stride=stride, depthwise=True),
            ConvNorm(_pair(right, 5), half, half, activation=relu),
        )

    def __call__(self, x: Array, training: bool) -> Array:
        left, right = jnp.split(x, 2, axis=-1) if self.splits else (x, x)
        both = jnp.stack([self.left(left, training), self.right(right, training)], axis=-1)
        return both.reshape(*both.shape[:3], -1)


def shufflenet_v2() -> Architecture:
    layers = [ConvNorm(_pair("conv1", 0), 3, 24, side=3, stride=2), ReluPool()]
    stages, channels, inputs = [], [], 24
    for name, outputs, units in _GROUPS:
        for index in range(units):
            layers.append(_Unit(f"{name}.{index}", inputs, outputs, 1 if index else 2))
            inputs = outputs
            if index % 2:
                stages.append(Chain(*layers))
                channels.append(outputs)
                layers = []
    last = Chain(ConvNorm(_pair("conv5", 0), inputs, 1024, activation=relu))
    return Architecture([*stages, last], [*channels, 1024], "fc")
