"""Static quantisation: convolutions on bytes, between QuantizeLinear and DequantizeLinear.

Activations are unsigned, with one range for each tensor, and weights are signed, with one scale for
each output channel. Whatever has no integer kernel stays in float32, as do the heads.

ONNX Runtime's own quantiser is not used, as it would return to float32 at every exit and narrow the
weights of all convolutions alike.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fredi_jax.runtime.device.onnx.assemble import without_rule
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node, nodes_of, op, ordered, use_counts
from fredi_jax.runtime.device.onnx.sessions import open_session

_MOVES = ("Transpose", "Reshape", "Slice", "MaxPool")  # these work on the bytes as they are
_JOINS = ("Add", "Concat")
_ACTIVATIONS = ("Relu", "Clip")
# x86 without VNNI adds two products of bytes in 16 bits, which overflow with weights beyond ±64.
# Depthwise kernels add in 32 bits.
_WEIGHT_LEVELS, _DEPTHWISE_LEVELS = 64, 127
_LARGEST_BIAS = 2**30
_RANGE_QUANTILE = 0.9  # of the pictures, whose extremes a range covers


class _Seen(NamedTuple):
    """A float tensor over the calibration pictures."""

    low: float
    high: float
    channel_means: np.ndarray  # if a convolution reads it


class _Bytes(NamedTuple):
    """A tensor that is `(node - zero) * scale`."""

    node: Node
    scale: np.float32
    zero: np.uint8

    def restored(self) -> Node:
        """Each reader gets a node of its own, which the runtime fuses into it."""
        return op("DequantizeLinear", *self)


def quantised(
    image: Node, exits: Sequence[ExitNodes], pictures: Iterable[np.ndarray]
) -> list[ExitNodes]:
    """The same exits in int8, with the ranges that `pictures` use."""
    nodes, uses = nodes_of(exits), use_counts(exits)
    activated = {
        node.inputs[0] for node in nodes if node.op in _ACTIVATIONS and uses[node.inputs[0]] == 1
    }
    integral: dict[Node, None] = {}  # the nodes that will compute on bytes, in order
    for node in ordered(exit.features for exit in exits):
        if _takes_bytes(node, integral, activated):
            integral[node] = None
    convolved = dict.fromkeys(node.inputs[0] for node in integral if node.op == "Conv")
    seen = _calibrate(image, [*(integral | convolved)], convolved, pictures)

    floats: dict[Node, Node] = {}
    coded: dict[Node, _Bytes] = {}

    def read(node: Node) -> Node:
        return floats[node] if node in floats else coded[node].restored()

    for node in nodes:
        if node.op == "Conv" and node in integral:
            source = node.inputs[0]
            if source not in coded:
                coded[source] = _coded(floats[source], seen[source])
            result = _convolution(node, coded[source], seen[source].channel_means)
        elif node in integral and node.op in _MOVES:
            first = coded[node.inputs[0]]
            coded[node] = first._replace(
                node=op(node.op, first.node, *node.inputs[1:], **node.attributes)
            )
            continue
        else:
            inputs = list(map(read, node.inputs))
            result = node if inputs == node.inputs else op(node.op, *inputs, **node.attributes)
        if node in integral and (node not in activated or node.op in _ACTIVATIONS):
            # The range of the bytes is within the activation's, so coding them applies it.
            coded[node] = _coded(
                result.inputs[0] if node.op in _ACTIVATIONS else result, seen[node]
            )
        else:
            floats[node] = result
    return [ExitNodes(read(exit.features), read(exit.margin), exit.shape) for exit in exits]


def _takes_bytes(node: Node, integral: dict[Node, None], activated: set[Node]) -> bool:
    if node.op == "Conv":
        return all(x.constant for x in node.inputs[1:])
    if node.op in _JOINS:
        return all(x in integral for x in node.inputs)
    if node.op in _ACTIVATIONS:
        return node.inputs[0] in integral and node.inputs[0].op in ("Conv", *_JOINS)
    return node.op in _MOVES and node.inputs[0] in integral


def _calibrate(
    image: Node, tensors: list[Node], convolved: Iterable[Node], pictures: Iterable[np.ndarray]
) -> dict[Node, _Seen]:
    ends = [op(end, op("Reshape", x, [-1])) for x in tensors for end in ("ReduceMin", "ReduceMax")]
    means = {x: op("GlobalAveragePool", x) for x in convolved}
    session = open_session(without_rule(image, [op("Concat", *ends, axis=0), *means.values()]), 0)
    extremes, *by_channel = zip(*(session.run(None, {"image": x}) for x in pictures), strict=True)
    lows = np.quantile(np.array(extremes)[:, 0::2], 1 - _RANGE_QUANTILE, axis=0)
    highs = np.quantile(np.array(extremes)[:, 1::2], _RANGE_QUANTILE, axis=0)
    found = {
        x: np.mean(values, (0, 1)).ravel() for x, values in zip(means, by_channel, strict=True)
    }
    return {
        x: _Seen(min(low, 0), max(high, 0), found.get(x, np.zeros(0)))
        for x, low, high in zip(tensors, lows, highs, strict=True)
    }


def _coded(node: Node, seen: _Seen) -> _Bytes:
    scale = np.float32(max(seen.high - seen.low, 1e-6) / 255)
    zero = np.uint8(round(-seen.low / scale))
    return _Bytes(op("QuantizeLinear", node, scale, zero), scale, zero)


def _convolution(node: Node, x: _Bytes, channel_means: np.ndarray) -> Node:
    kernel, groups = node.inputs[1].value, node.attributes.get("group", 1)
    outputs, inputs = kernel.shape[:2]
    bias = node.inputs[2].value if node.inputs[2:] else np.zeros(outputs, np.float32)
    flat = kernel.reshape(outputs, inputs, -1)
    levels = _DEPTHWISE_LEVELS if groups == outputs > 1 and inputs == 1 else _WEIGHT_LEVELS
    least = np.maximum(np.abs(bias) / (_LARGEST_BIAS * x.scale), 1e-12)
    scales = np.maximum(np.abs(flat).max((1, 2)) / levels, least).astype(np.float32)
    weights = np.rint(flat / scales[:, None, None])
    # The rounding of the weights shifts each channel's mean, and the bias takes that back.
    rounding = (weights * scales[:, None, None] - flat).sum(2)
    means = np.repeat(channel_means.reshape(groups, inputs), outputs // groups, axis=0)
    bias = np.rint((bias - (rounding * means).sum(1)) / (scales * x.scale)).astype(np.int32)
    weights = weights.astype(np.int8).reshape(kernel.shape)
    return op(
        "Conv",
        x.restored(),
        op("DequantizeLinear", weights, scales, np.zeros(outputs, np.int8), axis=0),
        op("DequantizeLinear", bias, scales * x.scale, axis=0),
        **node.attributes,
    )
