"""A run's exits as ONNX operators, from the picture to each feature map and margin."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from fredi_jax.models._backbone import normalise
from fredi_jax.models._layers import Head
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node
from fredi_jax.runtime.device.onnx.translation.fuse import fuse
from fredi_jax.runtime.device.onnx.translation.layout import plain, stored
from fredi_jax.runtime.device.onnx.translation.translate import translate
from fredi_jax.runtime.device.stages import Part


def exit_nodes(
    parts: Sequence[Part], sizes: Sequence[int], pixels: dict[int, Node]
) -> list[ExitNodes]:
    """The exit after each part. `pixels` holds [1, size, size, 3] bytes for each size."""
    exits = []
    for part, size in zip(parts, sizes, strict=True):
        if not part.done:
            x = translate(normalise, plain(pixels[size], (1, size, size, 3)), "The input", np.uint8)
        for number, stage in enumerate(part.stages, part.done + 1):
            x = translate(partial(_infer, stage), x, f"Stage {number}")
        assert part.head is not None  # only the edge has parts without one
        margin = translate(partial(_margin, part.head), x, "A head")
        # Channels go last from one exit to the next, as integer kernels and offloads have them.
        x = plain(stored(x), x.shape)
        exits.append(ExitNodes(x.node, stored(margin)))
    fuse(exits)
    return exits


def _infer(stage: Any, x: Any) -> Any:
    return stage(x, False)


def _margin(head: Head, features: Array) -> Array:
    logits = head.logits(features)
    return logits[:, 1] - logits[:, 0]
