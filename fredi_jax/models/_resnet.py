"""ResNet-18 and ResNet-50 (He et al., 2016), with an exit after each of their 8 or 16 blocks."""

from collections.abc import Sequence

from jax.nn import relu

from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm, ReluPool, Residual

_STEM_CHANNELS = 64
_EXPANSION = 4  # of a bottleneck's last convolution


def resnet18() -> Architecture:
    return _resnet([2, 2, 2, 2], bottleneck=False)


def resnet50() -> Architecture:
    return _resnet([3, 4, 6, 3], bottleneck=True)


def _resnet(depths: Sequence[int], bottleneck: bool) -> Architecture:
    blocks, channels = [], [_STEM_CHANNELS]
    for level, depth in enumerate(depths):
        width = _STEM_CHANNELS * 2**level
        for index in range(depth):
            stride = 2 if level and not index else 1
            # A bottleneck strides in its 3×3 convolution, as torchvision, timm and transformers do.
            convolutions = (
                [(width, 1, 1), (width, 3, stride), (_EXPANSION * width, 1, 1)]
                if bottleneck
                else [(width, 3, stride), (width, 3, 1)]
            )
            blocks.append(_block(f"layer{level + 1}.{index}", channels[-1], convolutions, stride))
            channels.append(convolutions[-1][0])
    stem = ConvNorm(("conv1", "bn1"), 3, _STEM_CHANNELS, side=7, stride=2)
    stages = [Chain(stem, ReluPool(), blocks[0]), *map(Chain, blocks[1:])]
    return Architecture(stages, channels[1:], "fc")


def _block(
    name: str, inputs: int, convolutions: Sequence[tuple[int, int, int]], stride: int
) -> Residual:
    """`convolutions` of (outputs, side, stride), beside a shortcut to the same shape."""
    body, channels = [], inputs
    for number, (outputs, side, step) in enumerate(convolutions, 1):
        names = f"{name}.conv{number}", f"{name}.bn{number}"
        after = relu if number < len(convolutions) else None
        body.append(ConvNorm(names, channels, outputs, side=side, stride=step, activation=after))
        channels = outputs
    if channels == inputs:
        return Residual(Chain(*body), Chain(), relu)
    names = f"{name}.downsample.0", f"{name}.downsample.1"
    return Residual(Chain(*body), Chain(ConvNorm(names, inputs, channels, stride=stride)), relu)
