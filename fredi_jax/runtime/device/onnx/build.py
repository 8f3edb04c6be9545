"""From a run to a checked ONNX model."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np
import onnx

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images, streamed
from fredi_jax._images.layout import canonical
from fredi_jax.runtime.device.onnx import verify
from fredi_jax.runtime.device.onnx.assemble import with_rule, without_rule
from fredi_jax.runtime.device.onnx.exported import as_float32
from fredi_jax.runtime.device.onnx.int8 import quantised
from fredi_jax.runtime.device.onnx.network import exit_nodes
from fredi_jax.runtime.device.onnx.nodes import Node, op
from fredi_jax.runtime.device.onnx.resize import resized
from fredi_jax.runtime.device.stages import compiled, parts_of
from fredi_jax.training._runs.record import Record
from fredi_jax.training._runs.run import Run

_log = logging.getLogger(__name__)
_MOST_EXITS = 30  # each nests three messages, and protobuf reads to a depth of 100
_CALIBRATION_IMAGES = 128
_NOISY = 0.3  # int8's error over the spread of the margins


def build(run: Run, calibration: Images | None) -> tuple[onnx.ModelProto, dict[str, Any]]:
    """The model, in int8 if there are images for `calibration`, and its part of the description."""
    if len(run.exits) > _MOST_EXITS:
        raise InputError(
            f"{run.path}: an ONNX file cannot nest {len(run.exits)} exits. "
            f"Keep at most {_MOST_EXITS}, with fredi train --exits or --sizes."
        )
    sample = None if calibration is None else _balanced(calibration).readable()
    image = Node("Input")
    sizes = [size for size, _ in run.exits]
    pixels = {size: resized(image, size, exact=sample is None) for size in dict.fromkeys(sizes)}
    exits = exit_nodes(parts_of(run), sizes, pixels)
    expected = verify.check_against_run(run, image, pixels, exits)
    patterns = verify.patterns(run.recipe.size)
    if sample is None:
        model = with_rule(image, exits)
        error = verify.largest_error(_margins(model, patterns), expected)
    else:
        margins = op("Concat", *(exit.margin for exit in exits), axis=0)
        in_float = partial(_run, verify.opened(without_rule(image, [margins])), {})
        verify.largest_error(np.array(list(map(in_float, patterns))), expected)
        pictures = (np.asarray(x) for x in streamed(sample.picture, range(len(sample))))
        model = with_rule(
            image, quantised(image, exits, track(pictures, "Calibrating", len(sample)))
        )
        error = _int8_error(model, in_float, sample)
    onnx.checker.check_model(model)
    facts = {"macs": run.macs.tolist(), "full_macs": run.full_macs, "run": _portable(run._record)}
    backbone = compiled(run).backbone
    return model, facts | {"backbone": backbone, "int8": sample is not None, "margin_error": error}


def _balanced(images: Images) -> Images:
    """Some of the images, from each class in turn, so that a rare one sets ranges too."""
    order = np.random.default_rng(0).permutation(len(images))
    _, kinds = np.unique([canonical(images.classes[i]) for i in order], return_inverse=True)
    turn = np.zeros(len(images), int)
    for kind in range(kinds.max() + 1):
        turn[kinds == kind] = np.arange((kinds == kind).sum())
    return images.take(sorted(order[turn.argsort(kind="stable")[:_CALIBRATION_IMAGES]]))


def _run(session: Any, thresholds: dict[str, np.ndarray], picture: Any) -> np.ndarray:
    outputs = ["margins"] if thresholds else None
    return session.run(outputs, {"image": np.asarray(picture), **thresholds})[0]


def _margins(model: onnx.ModelProto, pictures: Sequence[Any]) -> np.ndarray:
    every_exit = partial(_run, verify.opened(model), as_float32(-np.inf, np.inf))
    return np.array(list(map(every_exit, pictures)))


def _int8_error(model: onnx.ModelProto, in_float: Any, sample: Images) -> float:
    in_int8 = partial(_run, verify.opened(model), as_float32(-np.inf, np.inf))

    def both(index: int) -> list[np.ndarray]:
        picture = sample.picture(index)
        return [in_float(picture), in_int8(picture)]

    pairs = track(streamed(both, range(len(sample))), "Comparing with float", len(sample))
    exact, coarse = np.array(list(pairs)).transpose(1, 0, 2)
    errors = np.sqrt(np.mean((coarse - exact) ** 2, axis=0))
    if (errors > _NOISY * exact.std(0)).any() and len(sample) > 1:
        exit = np.argmax(errors - _NOISY * exact.std(0))
        _log.warning(
            "int8 moves the margins of exit %d by %.2g, and they spread by only %.2g. "
            "Compare this file's traces with those of a float export before you rely on it.",
            *(exit + 1, errors[exit], exact.std(0)[exit]),
        )
    return float(np.sqrt(np.mean(errors**2)))


def _portable(record: Record) -> Record:
    """The record without the folders of this machine, as the file goes to others."""
    names = {key: getattr(record.recipe, key) for key in ("weights", "model")}
    short = {key: PurePath(x).name for key, x in names.items() if x and PurePath(x).is_absolute()}
    return record.model_copy(update={"recipe": record.recipe.model_copy(update=short)})
