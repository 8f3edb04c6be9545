"""`train`: from a corpus to a run."""

import logging
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images import splits as _splits
from fredi_jax._images.decoding import crop_and_flip
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.layout import canonical
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._registry import build
from fredi_jax.training import _mesh, _run
from fredi_jax.training._heads import Heads, pooled_features
from fredi_jax.training._loop import Task, fit
from fredi_jax.training._recipe import Recipe, checked, flag
from fredi_jax.training._run import Corpus, Record, Run
from fredi_jax.training._step import compute_dtype
from fredi_jax.training._weights import load_pretrained

_log = logging.getLogger(__name__)


def train(data: PathLike, out: PathLike, *, resume: bool = False, **options: Any) -> Run:
    """Train an early-exit model on all devices, with a checkpoint after every epoch.

    Args:
        data: a folder or zip with one folder for each class, with or without split folders;
            `tfds:NAME`; or a folder that TFDS prepared.
        out: the run's folder. One that already holds a run is refused, unless `resume`.
        resume: continue the run in `out`, if there is one, to the weights it would have reached
            without the break. Options that are left out keep the run's values.
        **options: fields of `Recipe`, such as `model="resnet18"` or `heads_only=True`.
    """
    folder = Path(out).expanduser()
    stored = _mesh.on_writer(partial(_earlier_record, folder, resume))
    earlier = Record.model_validate(stored) if stored else None
    recipe = _continued(folder, earlier, options) if earlier else checked(options)
    _mesh.check_batch_size(recipe.batch_size)
    splits = open_splits(data)
    # A wrong class name is refused before the slow parts.
    _splits.critical_classes(choose_split(splits, "train"), recipe.critical)
    history = earlier.history if earlier else []
    model, digest = _starting_model(folder, recipe, earlier)
    training, validation = _splits.training_and_validation(splits, recipe.seed)
    critical = _splits.critical_classes(training, recipe.critical)
    recipe = recipe.model_copy(update={"critical": critical})
    corpus = _describe(training, validation)
    if earlier and earlier.corpus.fingerprint != corpus.fingerprint:
        raise InputError(
            f"{data}: these are not the images that {folder} began with ({earlier.corpus.name}, "
            f"{earlier.corpus.training_images} for training). Give those, or use another --out."
        )
    record = Record(recipe=recipe, corpus=corpus, weights_sha256=digest, history=history)
    if len(history) == recipe.epochs:
        _log.info("%s has already finished its %d epochs.", folder, recipe.epochs)
        return Run(folder, model, record)
    _mesh.on_writer(partial(record.write, folder))
    _log.info(
        "%s %s on %d images, with %d more for validation. Critical: %s.",
        f"Resuming after epoch {len(history)}:" if history else "Training",
        *(recipe.model, len(training), len(validation), ", ".join(critical)),
    )
    task = (_heads_task if recipe.heads_only else _whole_task)(model, recipe, training, validation)
    return Run(folder, fit(folder, record, task, model), record)


def _earlier_record(folder: Path, resume: bool) -> dict[str, Any] | None:
    if folder.is_file():
        raise InputError(f"{folder}: this is a file. Give a folder for --out.")
    if (folder / _run.RECORD).exists():
        if resume:
            return Record.read(folder).model_dump(mode="json")
        raise InputError(
            f"{folder}: there is a run here. Continue it with --resume, or use another --out."
        )
    for name in (_run.MODEL, _run.CHECKPOINTS, _run.HISTORY, _run.PLOT):
        if (folder / name).exists():
            raise InputError(f"{folder}: training would overwrite {name}. Use another --out.")
    return None


def _continued(folder: Path, earlier: Record, options: dict[str, Any]) -> Recipe:
    """The run's recipe. Only the number of epochs can change, and only at a constant rate."""
    before = earlier.recipe.model_dump()
    recipe = checked(before | options)
    for name, value in recipe.model_dump().items():
        if name == "critical":
            same = not value or set(map(canonical, value)) == set(map(canonical, before[name]))
        elif name == "epochs" and recipe.schedule == "constant":
            same = value >= len(earlier.history)
        else:
            same = value == before[name]
        if not same:
            raise InputError(
                f"{folder}: this run began with {flag(name)} {before[name]}, and cannot resume "
                f"with {value}. Leave the option out, or use another --out."
            )
    return recipe.model_copy(update={"critical": earlier.recipe.critical})


def _starting_model(
    folder: Path, recipe: Recipe, earlier: Record | None
) -> tuple[Backbone, str | None]:
    """The kept model of a run under way, or else a new one; and the digest of its `weights`."""
    model = build(recipe.model, seed=recipe.seed)
    if earlier and earlier.history:
        kept = _mesh.from_writer(
            lambda: tensors.state_dict(_run.read_model(folder, recipe.model)),
            tensors.state_dict(model),
        )
        tensors.assign(tensors.variables(model), kept, "{faults}")
        return model, earlier.weights_sha256
    if recipe.weights is None:
        return model, None
    return model, load_pretrained(model, recipe.model, recipe.weights)


def _whole_task(model: Backbone, recipe: Recipe, training: Images, validation: Images) -> Task:
    def inputs(epoch: int, indices: np.ndarray) -> np.ndarray:
        if not recipe.augment:
            return training.pixels(indices, recipe.size)
        # Seeded for each image, so that the crops do not depend on how a batch is shared out.
        randoms = (np.random.default_rng([recipe.seed, epoch, index + 1]) for index in indices)
        pairs = zip(map(training.picture, indices), randoms, strict=True)
        return np.stack([crop_and_flip(picture, recipe.size, random) for picture, random in pairs])

    return Task(
        network=model,
        labels=training.labels(recipe.critical),
        inputs=inputs,
        validation_labels=validation.labels(recipe.critical),
        validation_inputs=partial(validation.pixels, size=recipe.size),
        keep=lambda trained, exits: trained,
    )


def _heads_task(model: Backbone, recipe: Recipe, training: Images, validation: Images) -> Task:
    features = pooled_features(model, training, recipe.size, compute_dtype(recipe))
    validation_features = pooled_features(model, validation, recipe.size, compute_dtype(recipe))

    def keep(heads: Heads, exits: list[int]) -> Backbone:
        heads.fold_into(model, exits)
        return model

    return Task(
        network=Heads(model.channels, features),
        labels=training.labels(recipe.critical),
        inputs=lambda epoch, indices: features[indices],
        validation_labels=validation.labels(recipe.critical),
        validation_inputs=validation_features.__getitem__,
        keep=keep,
    )


def _describe(training: Images, validation: Images) -> Corpus:
    """What a run records of its images."""
    return Corpus(
        name=PurePath(training.source).name,
        classes=training.class_names(),
        training_images=len(training),
        validation_images=len(validation),
        fingerprint=fingerprint(training, validation),
    )
