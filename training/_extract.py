"""`extract_traces`: what a trained model says of each image at each exit."""

import importlib.metadata
import logging
from functools import partial
from pathlib import PurePath
from typing import Any

import jax
import numpy as np
from flax import nnx

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images import splits as _splits
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.layout import UNSPLIT, canonical, checked_split
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._traces.traces import Traces
from fredi_jax.training import _mesh
from fredi_jax.training._heads import inference_batch_size
from fredi_jax.training._run import Run, as_run

_log = logging.getLogger(__name__)


def extract_traces(run: Run | PathLike, data: PathLike, *, split: str = "test") -> Traces:
    """The traces of a run on labelled images, with each image's name and class.

    Args:
        run: a `Run` or its folder.
        data: any source that `train` takes.
        split: train, val or test. Without a val folder, val is the part that `train` holds out
            and train is the rest. A corpus without split folders is all test images.
    """
    run = as_run(run)
    split = checked_split(split)
    images = images_of_split(run, data, split)
    labels = images.labels(run.recipe.critical)
    if labels.min() == labels.max():
        raise InputError(
            f"{data}: traces need critical and normal images. The run's critical classes are "
            f"{', '.join(run.recipe.critical)}; the {split} images are of "
            f"{', '.join(images.class_names())}."
        )
    known = set(map(canonical, run.classes))
    if new := [kind for kind in images.class_names() if canonical(kind) not in known]:
        _log.warning(
            "The run has not seen these classes, which count as normal: %s.", ", ".join(new)
        )
    graph, state = nnx.split(run.model)
    forward = jax.jit(_logits, static_argnums=0, out_shardings=_mesh.everywhere())
    logits = _mesh.map_batches(
        partial(forward, graph, _mesh.replicate(state)),
        partial(images.pixels, size=run.recipe.size),
        np.empty((len(images), run.model.exits, 2), np.float32),
        inference_batch_size(),
        "Traces",
    )
    return Traces.from_logits(
        logits,
        labels,
        run.macs,
        names=images.names,
        classes=images.classes,
        provenance=_provenance(run, images, split),
    )


def _logits(graph: nnx.GraphDef, state: nnx.State, pixels: jax.Array) -> jax.Array:
    return nnx.merge(graph, state)(pixels)


def images_of_split(run: Run, data: PathLike, split: str) -> Images:
    """The readable, labelled images of the train, val or test split, as the run divides them."""
    splits = open_splits(data)
    if split != "test" and split not in splits.keys() - {"train"}:
        training, validation = _splits.training_and_validation(splits, run.recipe.seed)
        return training if split == "train" else validation
    images = choose_split(splits, split).labelled().readable()
    if UNSPLIT in splits and fingerprint(images) == run._record.corpus.fingerprint:
        _log.warning(
            "%s has no test split, and the run was trained on these very images, so the traces "
            "will flatter it. --split val takes only the images that training held out.",
            data,
        )
    return images


def _provenance(run: Run, images: Images, split: str) -> dict[str, Any]:
    recipe = run.recipe.model_dump(mode="json")
    if run.recipe.weights and PurePath(run.recipe.weights).is_absolute():
        recipe["weights"] = PurePath(run.recipe.weights).name
    return {
        "made_by": f"fredi_jax {importlib.metadata.version('fredi_jax')}",
        "data": PurePath(images.source).name,
        "split": split,
        "recipe": recipe,
        "weights_sha256": run._record.weights_sha256,
        "trained_on": run._record.corpus.model_dump(),
        "kept_epochs": run.kept_epochs,
    }
