"""MobileNetV2 at width 1.0 (Sandler et al., 2018).

It has 18 exits: after each of the 17 blocks, and after the last convolution.
"""

from jax.nn import relu6

from fredi_jax.models._backbone import Architecture
from fredi_jax.models._layers import Chain, ConvNorm, Residual

# Expansion, output channels, blocks, and the stride of the first block.
_GROUPS = (
    (1, 16, 1, 1),
    (6, 24, 2, 2),
    (6, 32, 3, 2),
    (6, 64, 4, 2),
    (6, 96, 3, 1),
    (6, 160, 3, 2),
    (6, 320, 1, 1),
)


def _pair(prefix: str) -> tuple[str, str]:
    return f"{prefix}.0", f"{prefix}.1"


def _block(name: str, inputs: int, outputs: int, expansion: int, stride: int) -> list[ConvNorm]:
    """Expand (unless by 1), filter each channel, project."""
    wide = inputs * expansion
    layers = [ConvNorm(_pair(f"{name}.0"), inputs, wide, activation=relu6)] if expansion > 1 else []
    at = len(layers)
    names = _pair(f"{name}.{at}")
    spatial = ConvNorm(names, wide, wide, side=3, stride=stride, depthwise=True, activation=relu6)
    return [*layers, spatial, ConvNorm((f"{name}.{at + 1}", f"{name}.{at + 2}"), wide, outputs)]


def _timm_names(name: str, layers: list[ConvNorm]) -> dict[str, str]:
    convolutions = (
        ["conv_pw", "conv_dw", "conv_pwl"] if len(layers) == 3 else ["conv_dw", "conv_pw"]
    )
    names = {}
    for index, layer in enumerate(layers):
        names[layer.names[0]] = f"{name}.{convolutions[index]}"
        names[layer.names[1]] = f"{name}.bn{index + 1}"
    return names


def mobilenet_v2() -> Architecture:
    stem = ConvNorm(_pair("features.0"), 3, 32, side=3, stride=2, activation=relu6)
    last = ConvNorm(_pair("features.18"), 320, 1280, activation=relu6)
    timm = dict(zip(stem.names + last.names, ["conv_stem", "bn1", "conv_head", "bn2"], strict=True))
    stages: list[Chain] = []
    channels = [32]
    for group, (expansion, outputs, blocks, stride) in enumerate(_GROUPS):
        for index in range(blocks):
            name = f"features.{len(stages) + 1}.conv"
            layers = _block(name, channels[-1], outputs, expansion, 1 if index else stride)
            timm |= _timm_names(f"blocks.{group}.{index}", layers)
            block = Residual(Chain(*layers), Chain()) if index else Chain(*layers)
            stages.append(Chain(block) if stages else Chain(stem, block))
            channels.append(outputs)
    return Architecture([*stages, Chain(last)], [*channels[1:], 1280], "classifier", timm)
