"""`see_change` in ONNX operators. It runs on every frame, so each pass over the pixels counts."""

from collections.abc import Callable

import numpy as np
from onnx import TensorProto

from fredi_jax.models._change import GAIN, GREY, KEPT
from fredi_jax.runtime.device.onnx.nodes import Node, op

_ZERO, _ONE = np.float32(0), np.float32(1)


def of_planes(frame: Node, background: Node) -> tuple[Node, Node]:
    """The change and the next background, all as floats [1, 3, size, size]."""
    change, following = _change(frame, background, 4, lambda x: op("GlobalAveragePool", x))
    return op("Floor", change), following


def of_bytes(frame: Node, background: Node, size: int) -> tuple[Node, Node]:
    """The same for RGB bytes, which give [size, size, 3]. A background is [size, 3 · size].

    The arithmetic is on whole rows, as a loop over three colours would not vectorise.
    """

    def colour_means(rows: Node) -> Node:
        columns = op("Reshape", op("ReduceMean", rows, [0]), [size, 3])
        return op("Tile", op("ReduceMean", columns, [0]), [1, size])

    rows = op("Cast", op("Reshape", frame, [size, 3 * size]), to=TensorProto.FLOAT)
    change, following = _change(rows, background, 2, colour_means)
    return op("Reshape", op("Cast", change, to=TensorProto.UINT8), [size, size, 3]), following


def _change(
    frame: Node, background: Node, axes: int, colour_means: Callable[[Node], Node]
) -> tuple[Node, Node]:
    values = op("Add", frame, _ONE)
    started = op("Greater", op("Slice", background, [0] * axes, [1] * axes), _ZERO)
    gain = op("Mul", op("Cast", started, to=TensorProto.FLOAT), np.float32(GAIN))
    gained = op("Mul", op("Sub", values, background), gain)
    change = op("Add", gained, op("Sub", np.float32(GREY), colour_means(gained)))
    following = op("Sub", values, op("Mul", gained, np.float32(KEPT)))
    return op("Clip", change, _ZERO, np.float32(255)), following
