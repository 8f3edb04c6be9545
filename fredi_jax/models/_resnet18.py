"""ResNet-18 (He et al., 2016). It has 8 exits, one after each block."""

from jax.nn import relu

from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm, ReluPool, Residual


def _block(name: str, inputs: int, outputs: int) -> Residual:
    """Two 3×3 convolutions. A block that adds channels also halves the resolution."""
    stride = 1 if inputs == outputs else 2
    first, second = (f"{name}.conv1", f"{name}.bn1"), (f"{name}.conv2", f"{name}.bn2")
    body = Chain(
        ConvNorm(first, inputs, outputs, side=3, stride=stride, activation=relu),
        ConvNorm(second, outputs, outputs, side=3),
    )
    if stride == 1:
        return Residual(body, Chain(), relu)
    shortcut = (f"{name}.downsample.0", f"{name}.downsample.1")
    return Residual(body, Chain(ConvNorm(shortcut, inputs, outputs, stride=stride)), relu)


def resnet18() -> Architecture:
    channels = [64, 64, 128, 128, 256, 256, 512, 512]
    blocks = [
        _block(f"layer{index // 2 + 1}.{index % 2}", channels[max(index - 1, 0)], outputs)
        for index, outputs in enumerate(channels)
    ]
    stem = ConvNorm(("conv1", "bn1"), 3, 64, side=7, stride=2)
    stages = [Chain(stem, ReluPool(), blocks[0]), *map(Chain, blocks[1:])]
    return Architecture(stages, channels, "fc")
