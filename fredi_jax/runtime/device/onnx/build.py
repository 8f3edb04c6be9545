"""From a run to checked ONNX models."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import onnx

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images, streamed
from fredi_jax._images.layout import canonical
from fredi_jax.runtime.device import viewing
from fredi_jax.runtime.device.onnx import verify
from fredi_jax.runtime.device.onnx.assemble import with_rule
from fredi_jax.runtime.device.onnx.description import encoded
from fredi_jax.runtime.device.onnx.int8 import quantised
from fredi_jax.runtime.device.onnx.network import as_planes, exit_nodes
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node, op
from fredi_jax.runtime.device.onnx.resize import resized
from fredi_jax.runtime.device.onnx.runners import EVERY_EXIT, Runner, SingleFile, StageFiles
from fredi_jax.runtime.device.onnx.staged import Folder, in_stages
from fredi_jax.runtime.device.stages import compiled, parts_of
from fredi_jax.training._runs.record import Record
from fredi_jax.training._runs.run import Run
from fredi_jax.training._views import changes

_log = logging.getLogger(__name__)
_MOST_EXITS = 30  # each nests three messages, and protobuf reads to a depth of 100
_CALIBRATION_IMAGES = 128
_NOISY = 0.3  # int8's error over the spread of the margins

Built = onnx.ModelProto | Folder
Sample = Callable[[str], Iterable[np.ndarray]]  # a pass over the pictures, with its progress label


def build(run: Run, calibration: Images | None, staged: bool) -> tuple[Built, dict[str, Any]]:
    """The models, in int8 if there are images for `calibration`, and their description so far."""
    if len(run.exits) > _MOST_EXITS and not staged:
        raise InputError(
            f"{run.path}: an ONNX file cannot nest {len(run.exits)} exits. Export with --stages, "
            f"or keep at most {_MOST_EXITS}, with fredi train --exits or --sizes."
        )
    record, sizes = run._record, [size for size, _ in run.exits]
    change_size = record.view_size if record.view == "change" else None
    sample = None if calibration is None else _sample(calibration, change_size)

    image = Node("Input")  # what the network is shown: a picture of any size, or a frame's change
    pixels = {size: resized(image, size, exact=staged or sample is None) for size in sizes}
    if change_size in pixels:
        pixels[change_size] = op("Unsqueeze", image, [0])
    inputs = {size: as_planes(x) for size, x in pixels.items()} if staged else pixels
    exits = exit_nodes(parts_of(run), sizes, inputs, planar=staged)

    def written(exits: Sequence[ExitNodes], change_size: int | None = None) -> Built:
        if staged:
            return in_stages(run.exits, inputs, exits, change_size)
        return with_rule(image, exits, change_size, record.corpus.frame_shape)

    patterns = verify.patterns(run.recipe.size, change_size)
    expected = verify.check_against_run(run, patterns, image, pixels, exits, planar=staged)
    in_float = _runner(written(exits))
    error = verify.largest_error(_margins(in_float, patterns), expected)
    if change_size:
        verify.check_change(_runner(written(exits, change_size)), in_float, change_size)
    if sample is not None:
        exits = quantised(image, exits, sample("Calibrating"))
        error = _int8_error(_runner(written(exits)), in_float, sample)
    built = written(exits, change_size)
    for model in built.models.values() if isinstance(built, Folder) else [built]:
        onnx.checker.check_model(model)
    return built, {
        "run": _portable(record).model_dump(mode="json"),
        "macs": run.macs.tolist(),
        "full_macs": run.full_macs,
        "backbone": compiled(run).backbone,
        "int8": sample is not None,
        "margin_error": error,
        "heads": list(map(encoded, compiled(run).head_weights)),
    }


def _sample(images: Images, change_size: int | None) -> Sample:
    chosen = _balanced(images)
    if change_size is None:
        some = images.take(chosen).readable()
        return lambda label: (frame.pixels for frame in track(some.frames(), label, len(some)))
    viewing.check_frames(images)
    frames = track(changes(images, change_size), "Following the frames", len(images))
    kept = [frame.pixels for frame in frames if frame.index in chosen]
    if not kept:
        raise InputError(f"{images.source}: none of the {len(images)} frames can be read.")
    return lambda label: track(kept, label)


def _balanced(images: Images) -> list[int]:
    """Some of the images, from each class in turn, so that a rare one sets ranges too."""
    order = np.random.default_rng(0).permutation(len(images))
    _, kinds = np.unique([canonical(images.classes[i]) for i in order], return_inverse=True)
    turn = np.zeros(len(images), int)
    for kind in range(kinds.max() + 1):
        turn[kinds == kind] = np.arange((kinds == kind).sum())
    return sorted(order[turn.argsort(kind="stable")[:_CALIBRATION_IMAGES]].tolist())


def _runner(built: Built) -> Runner:
    if not isinstance(built, Folder):
        return SingleFile(verify.opened(built))
    sessions = {name: verify.opened(model) for name, model in built.models.items()}
    return StageFiles(sessions, built.stages, built.change)


def _margins(runner: Runner, pictures: Iterable[np.ndarray]) -> np.ndarray:
    return np.array(list(streamed(lambda picture: runner.run(picture, EVERY_EXIT)[1], pictures)))


def _int8_error(in_int8: Runner, in_float: Runner, sample: Sample) -> float:
    exact, coarse = (_margins(x, sample("Comparing with float")) for x in (in_float, in_int8))
    errors = np.sqrt(np.mean((coarse - exact) ** 2, axis=0))
    if (errors > _NOISY * exact.std(0)).any() and len(exact) > 1:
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
