"""`extract_traces`: a model's margin for each image at each exit.

JAX is imported only for a run, and not for an exported file.
"""

import importlib.metadata
import logging
from collections.abc import Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.layout import UNSPLIT, canonical, checked_split
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import training_and_validation
from fredi_jax._traces.traces import Traces
from fredi_jax.runtime.device.onnx.exported import Exported, as_gate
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
    labels: PathLike | None = None,
    label_column: str | int | None = None,
    ignore: str | Sequence[str] | None = None,
) -> Traces:
    """The traces of a run on labelled images, with each image's name and class.

    Args:
        run: a `Run` or its folder, or an `Exported` or its file.
        data: any source that `train` takes.
        split: train, val or test. Without a val folder, val is the part that `train` holds out
            and train is the rest. A corpus without split folders is all test images.
        model: for the folder of a run of your own network, its builder.
        labels: a table that gives each file's class, in place of class folders.
        label_column: the title or number of that table's column of classes.
        ignore: globs of files and folders to leave out, beside those that training left out.
    """
    gate, split = as_gate(run, model), checked_split(split)
    record = gate._record
    images = images_of_split(record, data, split, record.reading(labels, label_column, ignore))
    truth, provenance = _labels(record, images, split), _provenance(record, images, split)
    if isinstance(gate, Exported):
        margins = gate._margins(images)
        provenance["export"] = {"file": gate.path.name, "int8": gate.int8}
    else:
        from fredi_jax.runtime.device import every_exit

        margins = every_exit.margins(gate, images)
    return Traces.from_margins(
        margins,
        truth,
        gate.macs,
        names=images.names,
        classes=images.classes,
        provenance=provenance,
        full_macs=gate.full_macs,
    )


def _labels(record: Record, images: Images, split: str) -> Any:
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


def images_of_split(record: Record, data: PathLike, split: str, reading: Reading) -> Images:
    """The readable, labelled images of the train, val or test split, as the run divides them."""
    splits = open_splits(data, reading)
    if split != "test" and split not in splits.keys() - {"train"}:
        training, validation = training_and_validation(splits, record.recipe.seed)
        return training if split == "train" else validation
    images = choose_split(splits, split).labelled().readable()
    if UNSPLIT in splits and fingerprint(images) == record.corpus.fingerprint:
        _log.warning(
            "%s has no test split, and the run was trained on these very images, so the traces "
            "will flatter it. --split val takes only the images that training held out.",
            data,
        )
    return images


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
        "trained_on": record.corpus.model_dump(),
        "kept_epochs": record.kept_epochs,
        "exits": [list(exit) for exit in record.exits],
    }
