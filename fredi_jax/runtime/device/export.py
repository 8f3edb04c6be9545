"""`export`: a trained model in ONNX for a device, as one file or as a file for each exit."""

import importlib.metadata
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax._base.files import PathLike, atomic_file, atomic_folder
from fredi_jax._images.reading import LabelFiles, Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax.runtime.device.onnx import description as described
from fredi_jax.runtime.device.onnx.description import ENDING, INDEX, KEY, STORED, Pair
from fredi_jax.runtime.device.onnx.exported import Exported, as_gate
from fredi_jax.runtime.device.onnx.runners import as_float32
from fredi_jax.runtime.device.onnx.sessions import onnx_runtime
from fredi_jax.runtime.device.thresholds import PLACEHOLDERS, as_margins, planned
from fredi_jax.training._runs.record import RECORD

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.solvers import Plan
    from fredi_jax.training import Run


def export(
    run: "Run | Exported | PathLike",
    out: PathLike,
    *,
    thresholds: Sequence[float] | None = None,
    margins: bool = False,
    plan: "Plan | PathLike | None" = None,
    ue: str | None = None,
    int8: PathLike | None = None,
    stages: bool = False,
    model: "str | Builder | None" = None,
    labels: LabelFiles = None,
    label_column: str | None = None,
    ignore: str | Sequence[str] | None = None,
    sequences: str | None = None,
    fps: float | None = None,
) -> Exported:
    """Write a file that resizes a picture, stops at its exit and gives what to offload.

    It is compared with the run before it is written. It needs the `onnx` extra.

    Args:
        run: a `Run` or its folder; or an earlier export, of which only the thresholds change.
        out: the .onnx file to write, or with `stages` the folder.
        thresholds: (low, high) to store. Without them or a plan, they are 0.1 and 0.9.
        margins: whether `thresholds` are margins, and not probabilities.
        plan: take the thresholds from this `Plan` or its JSON file.
        ue: the plan's UE, if it has several.
        int8: images or videos like those that the device will see. The convolutions then compute
            on bytes, in the ranges that up to 128 of them use. That moves the margins, so choose
            thresholds on the export's own traces.
        stages: write a static graph for each exit, and gate.json. These also run in OpenVINO and
            OpenCV, and leave the resizing and the rule to the device.
        model: for a run of your own network, its builder.
        labels: the classes of the `int8` images, as in `train`.
        label_column: the title or number of the column of classes in `labels`.
        ignore: globs of files and folders of `int8` to leave out.
        sequences: what names each frame's sequence; by default as the run was trained.
        fps: the frames to take from a second of video; by default as the run was trained.

    Returns:
        The export, open in ONNX Runtime.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> gate = runtime.export(run, photos.parent / "gate.onnx", thresholds=(0.2, 0.8))
        >>> runtime.screen(gate, photos / "test/fire/0.png").critical.tolist()
        [True]
        >>> folder = runtime.export(run, photos.parent / "gate", stages=True).path
        >>> sorted(file.name for file in folder.iterdir())
        ['exit1.onnx', 'exit2.onnx', 'gate.json']
    """
    pair = _chosen_pair(thresholds, margins, plan, ue)
    reading = Reading(labels, label_column, ignore, sequences=sequences, fps=fps)
    if int8 is None and reading != Reading():
        raise InputError(
            "--labels, --ignore, --sequences and --fps say how to read the images of --int8. "
            "Give those."
        )
    import_extra("onnx", "onnx")
    onnx_runtime()
    gate, target = as_gate(run, model), Path(out).expanduser()
    if isinstance(gate, Exported):
        if int8 is not None or pair is None or stages > gate._staged:
            raise InputError(
                f"{gate.path} is exported already, and only its thresholds can change: give "
                "--thresholds or --plan. For anything else, export its run."
            )
        _check_target(target, stages := gate._staged)
        files, content = _reopened(gate)
    else:
        _check_target(target, stages)
        files, content = _built(gate, int8, reading, stages)
    stored = pair or PLACEHOLDERS
    content[KEY] = described.with_thresholds(content[KEY], stored, placeholders=pair is None)
    (_write_folder if stages else _write_file)(target, files, content, stored)
    return Exported.load(target)


def _chosen_pair(
    thresholds: Sequence[float] | None, margins: bool, plan: Any, ue: str | None
) -> Pair | None:
    """The thresholds as margins, if any are given."""
    if thresholds is not None and plan is not None:
        raise InputError("--thresholds and --plan both give the thresholds. Use only one.")
    if margins and thresholds is None:
        raise InputError("--margins says how to read --thresholds. Give those as well.")
    if plan is not None:
        return planned(plan, ue)
    if ue is not None:
        raise InputError("--ue names a UE of a plan. Give --plan as well.")
    if thresholds is None:
        return None
    if np.shape(thresholds) != (2,):
        raise InputError(f"thresholds must be two numbers, low and high, not {thresholds!r}.")
    return as_margins(thresholds[0], thresholds[1], margins)


def _check_target(out: Path, stages: bool) -> None:
    if not stages and out.suffix.lower() != ENDING:
        raise InputError(
            f"{out}: a model is exported as {ENDING}. End the name in that, or add --stages to "
            "write a folder."
        )
    if stages and (out.suffix.lower() == ENDING or out.is_file()):
        raise InputError(f"{out}: stages are written to a folder. Name one, such as {out.stem}/.")
    if stages and (out / RECORD).exists():
        raise InputError(f"{out} holds a run. Give the stages a folder of their own.")


# An export is its models by file name, and the content of gate.json. A single file has the name "",
# and keeps that content's entry `KEY` in its metadata.
Parts = tuple[dict[str, Any], dict[str, Any]]


def _built(run: "Run", int8: PathLike | None, reading: Reading, stages: bool) -> Parts:
    from fredi_jax.runtime.device.onnx.build import build
    from fredi_jax.runtime.device.onnx.staged import Folder

    calibration = None
    if int8 is not None:
        splits = open_splits(int8, reading.after(run._record.trained))
        calibration = choose_split(splits, "train" if len(splits) > 1 else next(iter(splits)))
    built, facts = build(run, calibration, stages)
    version = {"format_version": described.FORMAT_VERSION}
    files = built.models if isinstance(built, Folder) else {"": built}
    for file in files.values():
        file.producer_name = "fredi_jax"
        file.producer_version = importlib.metadata.version("fredi_jax")
    content: dict[str, Any] = version | {"margin_low": 0, "margin_high": 0}
    if isinstance(built, Folder):
        content |= {"change": built.change.model_dump()} if built.change else {}
        content["stages"] = [stage.model_dump() for stage in built.stages]
    return files, content | {KEY: version | facts}


def _reopened(earlier: Exported) -> Parts:
    import onnx

    if not earlier._staged:
        file = onnx.load(earlier.path, load_external_data=False)
        return {"": file}, {KEY: json.loads({x.key: x.value for x in file.metadata_props}[KEY])}
    content = json.loads((earlier.path / INDEX).read_bytes())
    return {x.name: onnx.load(x, load_external_data=False) for x in earlier._files[1:]}, content


def _write_file(out: Path, files: dict[str, Any], content: dict[str, Any], pair: Pair) -> None:
    from onnx import helper, numpy_helper

    file, values = files[""], as_float32(*pair)
    for tensor in file.graph.initializer:
        if (name := tensor.name.removeprefix(STORED)) in values:  # format 1 has no prefix
            tensor.CopyFrom(numpy_helper.from_array(values[name], tensor.name))
    helper.set_model_props(file, {KEY: json.dumps(content[KEY])})
    with atomic_file(out) as draft:
        draft.write_bytes(file.SerializeToString())


def _write_folder(out: Path, files: dict[str, Any], content: dict[str, Any], pair: Pair) -> None:
    content["margin_low"], content["margin_high"] = described.finite(pair)
    with atomic_folder(out) as draft:
        for name, file in files.items():
            (draft / name).write_bytes(file.SerializeToString())
        (draft / INDEX).write_text(json.dumps(content, indent=1) + "\n", "utf-8")
