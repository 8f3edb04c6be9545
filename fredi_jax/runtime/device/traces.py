"""`extract_traces`: a model's margin for each image at each exit.

JAX is imported only for a run, and not for an exported file.
"""

import importlib.metadata
import logging
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.images import Images
from fredi_jax._images.layout import canonical, checked_split
from fredi_jax._images.reading import LabelFiles, Reading
from fredi_jax._traces.traces import Traces
from fredi_jax.runtime.device import viewing
from fredi_jax.runtime.device.held_out import Divided
from fredi_jax.runtime.device.onnx.exported import Exported, as_gate
from fredi_jax.runtime.device.verdicts import all_margins
from fredi_jax.training._runs.record import Record

if TYPE_CHECKING:
    from fredi_jax.models._builders import Builder
    from fredi_jax.training import Run

_log = logging.getLogger(__name__)


def extract_traces(
    run: "Run | Exported | PathLike",
    data: PathLike,
    *,
    split: str = "test",
    model: "str | Builder | None" = None,
    labels: LabelFiles = None,
    label_column: str | int | None = None,
    ignore: str | Sequence[str] | None = None,
    groups: str | None = None,
    sequences: str | None = None,
    fps: float | None = None,
) -> Traces:
    """A model's margin for each labelled image at every exit.

    Images of a group that the run was trained on flatter it, and get a warning. Their groups are
    listed in `provenance["groups_in_training"]`, which is None where that cannot be told.

    Args:
        run: a `Run` or its folder, which runs in JAX; or an `Exported`, its file or its folder,
            which runs in ONNX Runtime.
        data: any source that `train` takes.
        split: train, val or test. Without a val folder, val is the part that `train` holds out
            and train is the rest. A corpus without split folders is all test images.
        model: for the folder of a run of your own network, its builder.
        labels: files that give each image's class, in place of class folders.
        label_column: the title or number of their column of classes.
        ignore: globs of files and folders to leave out, beside those that training left out.
        groups: what names each image's group: a column of `labels`, "folder", a regular expression
            or "none". By default as the run was trained, which may be by near twins.
        sequences: what names each frame's sequence, in the same ways.
        fps: the frames to take from a second of video; by default as the run was trained.

    Returns:
        The traces, with each image's name and class, and any groups, sequences and times.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> traces = runtime.extract_traces(run, photos)
        >>> traces.margins.shape, str(traces.names[0]), int(traces.labels.sum())
        ((30, 2), 'test/fire/0.png', 20)
    """
    reading = Reading(labels, label_column, ignore, groups=groups, sequences=sequences, fps=fps)
    split, gate = checked_split(split), as_gate(run, model)
    return traces_of_split(gate, Divided(gate._record, data, reading), split)


def traces_of_split(gate: "Run | Exported", corpus: Divided, split: str) -> Traces:
    """`extract_traces` for an open model and corpus."""
    record = gate._record
    images, familiar = corpus.split(split)
    labels, provenance = _labels(record, images, split), _provenance(record, images, split)
    if images.groups:
        provenance |= {"grouping": images.grouping, "groups_in_training": familiar}
    if isinstance(gate, Exported):
        provenance["export"] = {"file": gate.path.name, "int8": gate.int8}
    viewing.check_suits(record, images)
    return Traces.from_margins(
        all_margins(gate, images),
        labels,
        gate.macs,
        names=images.names,
        classes=images.classes,
        groups=images.groups,
        sequences=images.sequences,
        times=images.times,
        provenance=provenance,
        full_macs=gate.full_macs,
    )


def _labels(record: Record, images: Images, split: str) -> np.ndarray:
    labels = images.labels(record.recipe.critical)
    if labels.min() == labels.max():
        raise InputError(
            f"{images.source}: traces need critical and normal images. The run's critical "
            f"classes are {', '.join(record.recipe.critical)}; the {split} images are of "
            f"{', '.join(images.class_names())}."
        )
    known = set(map(canonical, record.corpus.classes))
    if new := [kind for kind in images.class_names() if canonical(kind) not in known]:
        _log.warning(
            "The run has not seen these classes, which count as normal: %s.", ", ".join(new)
        )
    return labels


def _provenance(record: Record, images: Images, split: str) -> dict[str, Any]:
    recipe, weights = record.recipe.model_dump(mode="json"), record.recipe.weights
    if weights and PurePath(weights).is_absolute():
        recipe["weights"] = PurePath(weights).name
    return {
        "made_by": f"fredi_jax {importlib.metadata.version('fredi_jax')}",
        "data": PurePath(images.source).name,
        "split": split,
        "recipe": recipe,
        "weights_sha256": record.weights_sha256,
        "trained_on": record.corpus.model_dump(exclude_none=True),
        "view": record.view,
        "pooling": record.pooling,
        "kept_epochs": record.kept_epochs,
        "exits": [list(exit) for exit in record.exits],
    }
