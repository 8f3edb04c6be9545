"""The exit rule around a model's exits, as nested `If` operators."""

from collections.abc import Sequence

import numpy as np
import onnx

from fredi_jax.runtime.device.offload import LEAST_SCALE, LEVELS
from fredi_jax.runtime.device.onnx import change
from fredi_jax.runtime.device.onnx.description import STORED
from fredi_jax.runtime.device.onnx.nodes import (
    ExitNodes,
    Kind,
    Node,
    choose,
    constant,
    nodes_of,
    op,
    ordered,
)
from fredi_jax.runtime.device.onnx.resize import resized_frame
from fredi_jax.runtime.device.onnx.scope import Scope

_IMAGE = Kind(np.uint8, ["height", "width", 3])
_NUMBER = Kind(np.float32, [])
_FEATURES = Kind(np.int8, ["map_height", "map_width", "map_channels"])


def with_rule(
    image: Node,
    exits: Sequence[ExitNodes],
    change_size: int | None = None,
    frame_shape: Sequence[int] | None = None,
) -> onnx.ModelProto:
    """The model for a device, with the stored thresholds 0. `image` is what the network sees."""
    scope, further = Scope(), {}
    if change_size:
        further["next_background"] = _from_frames(scope, image, change_size, frame_shape)
    else:
        scope.input(image, "image", _IMAGE)
    low, high = (_threshold(scope, name) for name in ("margin_low", "margin_high"))
    scope.share_weights(nodes_of(exits))
    for exit in reversed(range(len(exits))):
        for node in ordered(exits[exit].results):
            node.label = f"exit{exit}/"
    kinds = {
        "critical": Kind(np.bool_, []),
        "exit": Kind(np.int64, []),
        "margins": Kind(np.float32, [len(exits)]),
        "features": _FEATURES,
        "scale": _NUMBER,
    }
    results = _leaving(exits, len(exits) - 1, low, high)
    for exit in reversed(range(len(exits) - 1)):
        features, margin = exits[exit].results
        unsure = op("And", op("Greater", margin, low), op("Less", margin, high))
        # A runtime fuses a dequantisation only with the operators of its own graph.
        handed_on = features.inputs if features.op == "DequantizeLinear" else [features]
        leaving = _leaving(exits, exit, low, high)
        results = choose(unsure, results, leaving, list(kinds.values()), before=handed_on)
    outputs = {name: (x, kinds[name]) for name, x in zip(kinds, results, strict=True)}
    return scope.model(outputs | further)


def _threshold(scope: Scope, name: str) -> Node:
    """An optional input, or the stored value where that is left out or NaN.

    JavaScript's bindings ignore an input that has a default, and cannot leave any other out.
    """
    given, stored = Node("Input"), scope.setting(STORED + name, np.zeros((), np.float32))
    scope.input(given, name, _NUMBER._replace(optional=True))
    present = op("OptionalHasElement", given)
    [value] = choose(present, [op("OptionalGetElement", given)], [stored], [_NUMBER])
    return op("Where", op("IsNaN", value), stored, value)


def _from_frames(
    scope: Scope, image: Node, size: int, usual: Sequence[int] | None
) -> tuple[Node, Kind]:
    """Make `image` the change of the input against its background. Give the next background."""
    frame, background = Node("Input"), Node("Input")
    # The change is amplified, so even an int8 file resizes its frames exactly.
    seen, following = change.of_bytes(resized_frame(frame, size, usual), background, size)
    kind = Kind(np.float32, [size, 3 * size])
    scope.input(frame, "image", _IMAGE)
    scope.input(background, "background", kind)
    scope.define(image, seen)
    return following, kind


def _leaving(exits: Sequence[ExitNodes], exit: int, low: Node, high: Node) -> list[Node]:
    """The outputs for an image that leaves at `exit`."""
    features, margin = exits[exit].results
    critical = op(
        "Squeeze", op("And", op("GreaterOrEqual", margin, high), op("Greater", margin, low))
    )
    unseen = [np.full(1, np.nan, np.float32)] * (len(exits) - 1 - exit)
    margins = op("Concat", *(earlier.margin for earlier in exits[: exit + 1]), *unseen, axis=0)
    nothing = [constant(np.zeros((0, 0, 0), np.int8)), constant(np.float32(0))]
    offload = choose(critical, _offload(features), nothing, [_FEATURES, _NUMBER])
    return [critical, constant(exit), margins, *offload]


def _offload(features: Node) -> list[Node]:
    """What `Offload.of` computes."""
    largest = op("ReduceMax", op("Abs", features), keepdims=0)
    scale = op("Max", op("Div", largest, np.float32(LEVELS)), LEAST_SCALE)
    return [op("QuantizeLinear", op("Squeeze", features, [0]), scale, np.int8(0)), scale]


def without_rule(image: Node, results: Sequence[Node]) -> onnx.ModelProto:
    """A model that computes all of `results`, in float32, for checks and calibration."""
    scope = Scope()
    scope.input(image, "image", _IMAGE)
    floats = (op("Cast", node, to=onnx.TensorProto.FLOAT) for node in results)
    return scope.model({f"output{i}": (x, Kind(np.float32)) for i, x in enumerate(floats)})
