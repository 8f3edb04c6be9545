"""A run as ONNX operators: each exit's feature map and margin."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from onnx import TensorProto

from fredi_jax.models._backbone import normalise
from fredi_jax.models._layers import Head
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node, op
from fredi_jax.runtime.device.onnx.translation.fuse import fuse
from fredi_jax.runtime.device.onnx.translation.layout import (
    CHANNELS_FIRST,
    Tensor,
    picked,
    plain,
    stored,
)
from fredi_jax.runtime.device.onnx.translation.translate import translate
from fredi_jax.runtime.device.stages import Part


def as_planes(pixels: Node) -> Node:
    """Bytes [1, height, width, 3] as floats [1, 3, height, width]."""
    return op("Cast", op("Transpose", pixels, perm=CHANNELS_FIRST), to=TensorProto.FLOAT)


def exit_nodes(
    parts: Sequence[Part], sizes: Sequence[int], pixels: Mapping[int, Node], planar: bool = False
) -> list[ExitNodes]:
    """The exit after each part.

    `pixels` holds [1, size, size, 3] bytes for each size, and channels go last from one exit to the
    next, as integer kernels and offloads have them. If `planar`, it holds what `as_planes` gives,
    and channels come first throughout.
    """
    exits, order = [], CHANNELS_FIRST if planar else (0, 1, 2, 3)
    for part, size in zip(parts, sizes, strict=True):
        if not part.done and planar:
            x = translate(_normalise_planes, Tensor(pixels[size], (1, size, size, 3), order), "")
        elif not part.done:
            x = translate(normalise, plain(pixels[size], (1, size, size, 3)), "The input", np.uint8)
        for number, stage in enumerate(part.stages, part.done + 1):
            x = translate(partial(_infer, stage), x, f"Stage {number}")
        assert part.head is not None  # only the edge has parts without one
        margin = translate(partial(_margin, part.head), x, "A head")
        x = Tensor(stored(x, order), x.shape, order)
        exits.append(ExitNodes(x.node, stored(margin), picked(x.shape, order)))
    fuse(exits)
    return exits


def _normalise_planes(x: Array) -> Array:
    """`normalise` colour by colour, without its rows, which would cost two transpositions."""
    black, white = (normalise(jnp.full((1, 1, 1, 3), end, np.uint8)) for end in (0, 255))
    return x * ((white - black) / 255) + black


def _infer(stage: Any, x: Any) -> Any:
    return stage(x, False)


def _margin(head: Head, features: Array) -> Array:
    logits = head.logits(features)
    return logits[:, 1] - logits[:, 0]
