"""Traces from any way to compute a run's margins. This module imports no JAX."""

import importlib.metadata
import logging
from collections.abc import Callable
from pathlib import PurePath
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.layout import UNSPLIT, canonical, checked_split
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import training_and_validation
from fredi_jax._traces.traces import Traces
from fredi_jax.training._runs.record import Record
from fredi_jax.training._scores import Margins

_log = logging.getLogger(__name__)


def traces_of(
    record: Record,
    data: PathLike,
    *,
    split: str,
    reading: Reading,
    macs: np.ndarray,
    full_macs: float,
    margins: Callable[[Images], Margins],
) -> Traces:
    """The traces of a split of `data`, read by `record.reading`, with labels and provenance."""
    split = checked_split(split)
    images = images_of_split(record, data, split, reading)
    labels = images.labels(record.recipe.critical)
    if labels.min() == labels.max():
        raise InputError(
            f"{data}: traces need critical and normal images. The run's critical classes are "
            f"{', '.join(record.recipe.critical)}; the {split} images are of "
            f"{', '.join(images.class_names())}."
        )
    known = set(map(canonical, record.corpus.classes))
    if new := [kind for kind in images.class_names() if canonical(kind) not in known]:
        _log.warning(
            "The run has not seen these classes, which count as normal: %s.", ", ".join(new)
        )
    return Traces.from_margins(
        margins(images),
        labels,
        macs,
        names=images.names,
        classes=images.classes,
        provenance=_provenance(record, images, split),
        full_macs=full_macs,
    )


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
