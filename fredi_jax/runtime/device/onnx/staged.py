"""A plain static graph for each exit, for runtimes and accelerators that take no branches."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import onnx

from fredi_jax.models._exits import Exit
from fredi_jax.runtime.device.onnx.change import of_planes
from fredi_jax.runtime.device.onnx.description import ChangeFile, StageFile
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Kind, Node, op
from fredi_jax.runtime.device.onnx.scope import Scope

_MARGIN = Kind(np.float32, [1])


class Folder(NamedTuple):
    """The models by their file names, and their entries in gate.json."""

    models: dict[str, onnx.ModelProto]
    stages: list[StageFile]
    change: ChangeFile | None


def in_stages(
    places: Sequence[Exit],
    planes: Mapping[int, Node],
    exits: Sequence[ExitNodes],
    change_size: int | None = None,
) -> Folder:
    """Cut the network at the `planes` of each size, and after each exit."""
    models, stages = {}, []
    for number, (size, _) in enumerate(places):
        exit, name = exits[number], f"exit{number + 1}.onnx"
        if number and places[number - 1].size == size:
            scope, reads = _reading_features(exits[number - 1]), "features"
        else:
            scope, reads = Scope(), "picture"
            scope.input(planes[size], "x", _planes(size))
        features = exit.features, Kind(np.float32, exit.shape)
        models[name] = scope.model({"margin": (exit.margin, _MARGIN), "features": features})
        stages.append(StageFile.model_validate({"file": name, "size": size, "reads": reads}))
    if change_size is None:
        return Folder(models, stages, None)
    shape = [1, 3, change_size, change_size]
    change = ChangeFile(file="change.onnx", size=change_size, background_shape=shape)
    return Folder(models | {change.file: _change_model(_planes(change_size))}, stages, change)


def _planes(size: int) -> Kind:
    return Kind(np.float32, [1, 3, size, size])


def _reading_features(before: ExitNodes) -> Scope:
    scope, x = Scope(), before.features
    scope.input(x, "x", Kind(np.float32, before.shape))
    if x.op == "DequantizeLinear":  # coding the floats again gives the very same bytes
        coded, *scale_and_zero = x.inputs
        scope.define(coded, op("QuantizeLinear", x, *scale_and_zero))
    return scope


def _change_model(planes: Kind) -> onnx.ModelProto:
    scope, x, background = Scope(), Node("Input"), Node("Input")
    change, following = of_planes(x, background)
    scope.input(x, "x", planes)
    scope.input(background, "background", planes)
    return scope.model({"change": (change, planes), "next_background": (following, planes)})
