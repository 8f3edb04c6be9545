"""Rewriting translated layers into the forms that runtimes have one fast kernel for."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node, nodes_of, op, use_counts

_ZERO = np.float32(0)


def fuse(exits: Sequence[ExitNodes]) -> None:
    """Fold batch norms and biases into convolutions, and spell ReLU and ReLU6 as such."""
    uses = use_counts(exits)
    for node in nodes_of(exits):
        if node.op in ("Add", "Mul", "Max", "Min") and node.inputs[0].constant:
            node.inputs.reverse()
        if len(node.inputs) == 2 and node.inputs[1].constant:
            x, value = node.inputs[0], node.inputs[1].value
            better = _with_constant(node.op, x, value, uses) if value.dtype == np.float32 else None
            node.become(better or node)


def _with_constant(operator: str, x: Node, value: np.ndarray, uses: Counter[Node]) -> Node | None:
    alone = uses[x] == 1
    if operator == "Max" and value.shape == () and value == 0:
        if x.op == "MaxPool" and alone:  # they commute, and a convolution can take the ReLU in
            return op("MaxPool", op("Relu", x.inputs[0]), **x.attributes)
        return op("Relu", x)
    if operator == "Min" and value.shape == () and value > 0 and x.op == "Relu" and alone:
        return op("Clip", x.inputs[0], _ZERO, value)
    if operator in ("Add", "Sub", "Mul", "Div") and x.op == "Conv" and alone:
        return _folded(operator, x, value)
    return None


def _folded(operator: str, convolution: Node, value: np.ndarray) -> Node | None:
    """The convolution followed by arithmetic with one number for each channel, or for all."""
    x, *weights = convolution.inputs
    if not all(node.constant for node in weights):
        return None
    kernel = weights[0].value
    channels = len(kernel)
    if value.size > 1 and value.shape != (1, channels, *[1] * (kernel.ndim - 2)):
        return None
    bias = weights[1].value if weights[1:] else np.zeros(channels, np.float32)
    value = value.ravel()
    if operator in ("Add", "Sub"):
        bias = bias + value if operator == "Add" else bias - value
    else:
        gain = value if operator == "Mul" else 1 / value
        kernel, bias = kernel * gain.reshape(-1, *[1] * (kernel.ndim - 1)), bias * gain
    return op("Conv", x, kernel, bias, **convolution.attributes)
