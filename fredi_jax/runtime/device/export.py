"""`export`: a trained model with its exit rule, as one ONNX file for a device."""

import importlib.metadata
import json
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice, import_extra
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._search.question.rule import checked_pair, to_margin
from fredi_jax.runtime.device.onnx.exported import (
    ENDING,
    METADATA_KEY,
    Description,
    Exported,
    as_exported,
    as_float32,
)

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.solvers import Plan
    from fredi_jax.training import Run

PLACEHOLDERS = (0.1, 0.9)


def export(
    run: "Run | PathLike",
    out: PathLike,
    *,
    thresholds: Sequence[float] | None = None,
    margins: bool = False,
    plan: "Plan | PathLike | None" = None,
    ue: str | None = None,
    int8: PathLike | None = None,
    model: "str | Builder | None" = None,
    labels: PathLike | None = None,
    label_column: str | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Exported:
    """Write a file that resizes a picture, stops at its exit and gives what to offload.

    The file is compared with the run before it is written. It needs the `onnx` extra.

    Args:
        run: a `Run` or its folder; or an exported file, of which only the thresholds change.
        out: the .onnx file to write.
        thresholds: (low, high), as probabilities or, with `margins`, as margins. They become the
            defaults of the file's inputs. Without them or a plan, those are 0.1 and 0.9.
        plan, ue: take the thresholds of this UE from a `Plan` or its JSON file.
        int8: images like those that the device will see. The convolutions then compute on bytes,
            in the ranges that up to 128 of them use. That moves the margins, so choose thresholds
            on the file's own traces.
        model: for a run of your own network, its builder.
        labels, label_column, ignore: how to read the images of `int8`, as in `train`.
    """
    if Path(out).suffix.lower() != ENDING:
        raise InputError(f"{out}: a model is exported as {ENDING}. End the name in that.")
    pair = _chosen_pair(thresholds, margins, plan, ue)
    if int8 is None and (labels or label_column or ignore):
        raise InputError("--labels and --ignore say how to read the images of --int8. Give those.")
    onnx = import_extra("onnx", "onnx")
    import_extra("onnxruntime", "onnx")
    if earlier := as_exported(run, model):
        if int8 is not None or pair is None:
            raise InputError(
                f"{earlier.path} is exported already, and only its thresholds can change: give "
                "--thresholds or --plan. For anything else, export its run."
            )
        graph, facts = onnx.load(earlier.path), dict(earlier._description)
    else:
        from fredi_jax.runtime.device.onnx.build import build
        from fredi_jax.training._runs.run import as_run

        run, calibration = as_run(run, model), None
        if int8 is not None:
            splits = open_splits(int8, run._record.reading(labels, label_column, ignore))
            calibration = choose_split(splits, "train" if len(splits) > 1 else next(iter(splits)))
        graph, facts = build(run, calibration)
    defaults = tuple(to_margin(PLACEHOLDERS).tolist()) if pair is None else pair
    facts |= {"thresholds": defaults, "placeholder_thresholds": pair is None}
    _describe(graph, Description(**facts))
    with atomic_file(Path(out).expanduser()) as draft:
        draft.write_bytes(graph.SerializeToString())
    return Exported.load(out)


def _chosen_pair(
    thresholds: Sequence[float] | None, margins: bool, plan: Any, ue: str | None
) -> tuple[float, float] | None:
    """The thresholds as margins, if any are given."""
    if thresholds is not None and plan is not None:
        raise InputError("--thresholds and --plan both give the thresholds. Use only one.")
    if margins and thresholds is None:
        raise InputError("--margins says how to read --thresholds. Give those as well.")
    if plan is not None:
        return _planned_pair(plan, ue)
    if ue is not None:
        raise InputError("--ue names a UE of a plan. Give --plan as well.")
    if thresholds is None:
        return None
    if np.shape(thresholds) != (2,):
        raise InputError(f"thresholds must be two numbers, low and high, not {thresholds!r}.")
    pair = checked_pair(thresholds[0], thresholds[1], margins)
    low, high = (pair if margins else to_margin(pair)).tolist()
    return low, high


def _planned_pair(source: "Plan | PathLike", ue: str | None) -> tuple[float, float]:
    from fredi_jax.solvers import Allocation, Plan

    name = "The plan" if isinstance(source, Allocation) else str(source)
    plan = source if isinstance(source, Allocation) else Plan.load(source)
    if not isinstance(plan, Plan) or not plan.solved:
        raise InputError(f"{name} holds no thresholds. Give a plan that fredi plan has solved.")
    if ue is None and len(plan.ue_names) > 1:
        raise InputError(f"{name} has {len(plan.ue_names)} UEs. Choose one with --ue.")
    ue = plan.ue_names[0] if ue is None else ue
    check_choice("UE", ue, plan.ue_names)
    index = plan.ue_names.index(ue)
    if np.isnan(plan.margin_low[index]):
        raise InputError(f"{name} found no thresholds for UE {ue!r}. Give it more capacity.")
    return float(plan.margin_low[index]), float(plan.margin_high[index])


def _describe(model: Any, description: Description) -> None:
    """Put the description and its thresholds into the model."""
    from onnx import helper, numpy_helper

    defaults = as_float32(*description.thresholds)
    for tensor in model.graph.initializer:
        if tensor.name in defaults:
            tensor.CopyFrom(numpy_helper.from_array(defaults[tensor.name], tensor.name))
    # JSON has no infinity, which the thresholds 0 and 1 are as margins, so these go as text.
    content = description.model_dump(mode="json")
    content["thresholds"] = list(map(repr, description.thresholds))
    helper.set_model_props(model, {METADATA_KEY: json.dumps(content)})
    model.producer_name = "fredi_jax"
    model.producer_version = importlib.metadata.version("fredi_jax")
