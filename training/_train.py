"""`train`: from a corpus to a run."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.functions import names_function
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.reading import LabelFiles
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import critical_classes, training_and_validation, with_pixel_range
from fredi_jax._images.twins import BY_TWINS
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._builders import Builder
from fredi_jax.models._cost import stage_costs
from fredi_jax.models._registry import build
from fredi_jax.models._user import output_channels
from fredi_jax.training import _advice
from fredi_jax.training._choice import plot as _choice_plot
from fredi_jax.training._choice.place import choose_setup, fit_exits
from fredi_jax.training._fitting import mesh
from fredi_jax.training._fitting.loop import fit
from fredi_jax.training._recipe import (
    Recipe,
    Setup,
    all_sizes,
    check_against_model,
    checked,
    epochs_to_train,
    exit_sizes,
    reading_of,
    setups,
)
from fredi_jax.training._runs import resume as _resume
from fredi_jax.training._runs import run
from fredi_jax.training._runs.record import EXITS_PLOT, Corpus, Record
from fredi_jax.training._runs.run import Run
from fredi_jax.training._views import frame_interval, frame_shape, has_sequences
from fredi_jax.training._weights import load_pretrained

_log = logging.getLogger(__name__)


def train(
    data: PathLike,
    out: PathLike,
    *,
    resume: bool = False,
    labels: LabelFiles = None,
    label_column: str | int | None = None,
    **options: Any,
) -> Run:
    """Train an early-exit model on all devices, with a checkpoint after every epoch.

    Args:
        data: a folder or zip of images or videos, in a folder for each class or with `labels`,
            with or without split folders; `tfds:NAME`; or a folder that TFDS prepared.
        out: the run's folder. One that already holds a run is refused, unless `resume`.
        resume: continue the run in `out`, if there is one, to the weights it would have reached
            without the break. Options that are left out keep the run's values, but `labels` and
            the builder of your own network must be given again.
        labels: a file or folder that gives each image's class in place of class folders, such
            as a table or COCO; or several, which are joined.
        label_column: the title or number of a table's column of classes.
        **options: fields of `Recipe`, such as `heads_only=True` or `sizes=(96, 160, 224)`.
            `model` is a name, or the builder of your own network as `models.build` takes it.

    Returns:
        The run, with the kept weights and their figures on held-out images.

    Examples:
        >>> from flax import nnx
        >>> from fredi_jax import runtime, training
        >>> _, photos = runtime.toy_run()  # a folder with the classes fire, flood and forest
        >>> def tiny(rngs):
        ...     return [nnx.Conv(3, 4, (3, 3), rngs=rngs)]
        >>> run = training.train(
        ...     photos, photos.parent / "fire", critical="fire",
        ...     model=tiny, heads_only=True, sizes=[8],
        ... )
        >>> run.exits, run.auc.tolist()
        ((Exit(size=8, stage=1),), [1.0])
    """
    cluster.connect()
    folder = Path(out).expanduser()
    stored = mesh.on_writer(partial(_resume.earlier_record, folder, resume))
    earlier = Record.model_validate(stored) if stored else None
    recipe = _resume.continued(folder, earlier, options) if earlier else checked(options)
    mesh.check_batch_size(recipe.batch_size)
    model = _network(folder, recipe, earlier, options.get("model"))
    splits = open_splits(data, reading_of(recipe).replace(labels=labels, label_column=label_column))
    # A wrong class name is refused before the slow parts.
    critical = critical_classes(choose_split(splits, "train"), recipe.critical)
    if earlier:
        _resume.check_critical(folder, earlier, critical)
    begun = earlier if earlier and (earlier.history or earlier.choice) else None
    finished = bool(begun and begun.has_exits and len(begun.history) == epochs_to_train(recipe))
    digest = begun.weights_sha256 if begun else None
    if begun:
        _read_kept(folder, begun, model, finished)
    elif recipe.weights is not None:
        digest = load_pretrained(model, recipe.model, recipe.weights)
    training, validation = training_and_validation(splits, recipe.seed)
    if not earlier:
        training, validation = with_pixel_range(training, validation)
    critical = critical_classes(training, recipe.critical)
    recipe = recipe.model_copy(update={"critical": critical, "pixel_range": training.pixel_range})
    corpus, validation = _described(training, validation, critical)
    corpus.test_split = "test" in splits
    if earlier:
        _resume.check_corpus(folder, earlier, data, corpus)
        if finished:
            _log.info("%s has already finished.", folder)
            return Run(folder, model, earlier)
    macs = [stage.macs for stage in stage_costs(model, recipe.size)]
    record = Record(recipe=recipe, corpus=corpus, weights_sha256=digest, stage_macs=macs)
    possible = setups(recipe, has_sequences(training))
    record.view, record.pooling = possible[0]
    if begun:
        record.history, record.tried = begun.history, begun.tried
        record.view, record.pooling = begun.view, begun.pooling
    _advice.check_view(recipe, training)
    one_site = _advice.learns_one_site(record, training, validation)
    by_validation = bool(exit_sizes(recipe)) and (_advice.stages_have_seen(record) or one_site)
    _advice.check_counts(recipe, training, validation, by_validation)
    _advice.note_unused(recipe, options)
    mesh.on_writer(partial(record.write, folder))
    _log.info(
        "%s %s on %d images, with %d more for validation. Critical: %s.",
        f"Resuming after epoch {len(record.history)}:" if record.history else "Training",
        *(recipe.model, len(training), len(validation), ", ".join(critical)),
    )
    parts = training, validation
    if len(possible) > 1 and epochs_to_train(recipe) and not record.history:
        choose_setup(model, record, possible, parts if one_site else [training])
    if len(record.history) < epochs_to_train(recipe):
        model = fit(folder, record, model, parts)
    if exit_sizes(recipe):
        settled = [Setup(record.view, record.pooling)]
        fit_exits(model, record, settled if record.history else possible, parts, by_validation)
        mesh.on_writer(partial(_commit_exits, folder, record, model))
    trained = Run(folder, model, record)
    _advice.judge(trained, has_sequences(training))
    return trained


def _network(
    folder: Path, recipe: Recipe, earlier: Record | None, given: str | Builder | None
) -> Backbone:
    """The recipe's network, untrained, if it suits all the options."""
    if earlier:
        return run.rebuild(folder, earlier, given)
    model = build(given or recipe.model, seed=recipe.seed, size=recipe.size)
    check_against_model(recipe, len(model.stages))
    if names_function(recipe.model):
        for size in set(all_sizes(recipe)) - {recipe.size}:
            if tuple(output_channels(recipe.model, list(model.stages), size)) != model.channels:
                raise InputError(
                    f"{recipe.model}: its stages have other numbers of channels at {size} px than "
                    f"at {recipe.size} px. Use one size."
                )
    return model


def _read_kept(folder: Path, record: Record, model: Backbone, finished: bool) -> None:
    """Give `model` the run's kept weights in every process, as the writing one reads them."""
    model.place_exits(record.exits if finished and record.choice else None, record.pooling)
    # Whichever heads the file has, chosen exits get new ones after the last epoch.
    heads = finished or not exit_sizes(record.recipe)

    def read() -> dict[str, Any]:
        run.read_weights(folder, model, record.recipe.model, heads=heads)
        return tensors.state_dict(model)

    kept = mesh.from_writer(read, tensors.state_dict(model))
    tensors.assign(tensors.variables(model), kept, "{faults}")


def _commit_exits(folder: Path, record: Record, model: Backbone) -> None:
    """The exits count as ready once run.json lists them, so that is written last."""
    run.write_model(folder, model)
    if record.choice and record.choice.curves:
        _choice_plot.draw(folder / EXITS_PLOT, record.choice)
    record.write(folder)


def _described(
    training: Images, validation: Images, critical: Sequence[str]
) -> tuple[Corpus, Images]:
    """What a run records of its images, and the validation images that judge it.

    Those are the ones of groups that training lacks, unless that loses a kind of image.
    """
    known, labels = set(training.groups or ()), validation.labels(critical)
    new = [group not in known for group in validation.groups or validation.names]
    unseen = set(labels[new]) == set(labels)
    judging = validation.take(np.flatnonzero(new)) if unseen else validation
    corpus = Corpus(
        name=PurePath(training.source).name,
        classes=training.class_names(),
        training_images=len(training),
        validation_images=len(judging),
        fingerprint=fingerprint(training, validation),
        frame_interval_s=frame_interval(training.sequences, training.times),
        frame_shape=frame_shape(training),
    )
    if known:
        corpus.grouping, corpus.training_groups = training.grouping, len(known)
        corpus.groups = None if BY_TWINS in training.grouping else sorted(known)
        corpus.validation_groups = len(set(judging.groups or judging.names)) if unseen else 0
    return corpus, judging
