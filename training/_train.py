"""`train`: from a corpus to a run."""

import logging
from functools import partial
from pathlib import Path, PurePath
from typing import Any

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images.images import Images, fingerprint
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import critical_classes, training_and_validation, with_pixel_range
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._builders import Builder, is_builder_name
from fredi_jax.models._cost import stage_costs
from fredi_jax.models._registry import build
from fredi_jax.models._user import output_channels
from fredi_jax.training import _advice
from fredi_jax.training._choice import plot as _choice_plot
from fredi_jax.training._choice.place import fit_exits
from fredi_jax.training._fitting import mesh, tasks
from fredi_jax.training._fitting.loop import fit
from fredi_jax.training._recipe import (
    Recipe,
    all_sizes,
    check_against_model,
    checked,
    epochs_to_train,
    exit_sizes,
)
from fredi_jax.training._runs import record as _record
from fredi_jax.training._runs import resume as _resume
from fredi_jax.training._runs import run
from fredi_jax.training._runs.record import Corpus, Record
from fredi_jax.training._runs.run import Run
from fredi_jax.training._weights import load_pretrained

_log = logging.getLogger(__name__)


def train(
    data: PathLike,
    out: PathLike,
    *,
    resume: bool = False,
    labels: PathLike | None = None,
    label_column: str | int | None = None,
    **options: Any,
) -> Run:
    """Train an early-exit model on all devices, with a checkpoint after every epoch.

    Args:
        data: a folder or zip with one folder for each class, with or without split folders;
            `tfds:NAME`; or a folder that TFDS prepared.
        out: the run's folder. One that already holds a run is refused, unless `resume`.
        resume: continue the run in `out`, if there is one, to the weights it would have reached
            without the break. Options that are left out keep the run's values, but `labels` and
            the builder of your own network must be given again.
        labels: a table that gives each file's class, in place of class folders.
        label_column: the title or number of that table's column of classes.
        **options: fields of `Recipe`, such as `heads_only=True` or `sizes=(96, 160, 224)`.
            `model` is a name, or the builder of your own network as `models.build` takes it.
    """
    cluster.connect()
    folder = Path(out).expanduser()
    stored = mesh.on_writer(partial(_resume.earlier_record, folder, resume))
    earlier = Record.model_validate(stored) if stored else None
    recipe = _resume.continued(folder, earlier, options) if earlier else checked(options)
    mesh.check_batch_size(recipe.batch_size)
    model = _network(folder, recipe, earlier, options.get("model"))
    splits = open_splits(data, Reading(labels, label_column, recipe.ignore, recipe.pixel_range))
    # A wrong class name is refused before the slow parts.
    critical = critical_classes(choose_split(splits, "train"), recipe.critical)
    if earlier:
        _resume.check_critical(folder, earlier, critical)
    digest = _load_weights(folder, model, recipe, earlier)
    training, validation = training_and_validation(splits, recipe.seed)
    if not earlier:
        training, validation = with_pixel_range(training, validation)
    critical = critical_classes(training, recipe.critical)
    recipe = recipe.model_copy(update={"critical": critical, "pixel_range": training.pixel_range})
    record = Record(
        recipe=recipe,
        corpus=_describe(training, validation),
        weights_sha256=digest,
        stage_macs=[stage.macs for stage in stage_costs(model, recipe.size)],
        history=earlier.history if earlier else [],
    )
    if earlier:
        _resume.check_corpus(folder, earlier, data, record.corpus)
        if len(earlier.history) == epochs_to_train(recipe) and (
            earlier.choice or not exit_sizes(recipe)
        ):
            _log.info("%s has already finished.", folder)
            return _finished(folder, earlier, model)
    seen = bool(exit_sizes(recipe)) and _advice.stages_have_seen(record)
    _advice.check_counts(recipe, training, validation, seen)
    _advice.note_unused(recipe, options)
    mesh.on_writer(partial(record.write, folder))
    _log.info(
        "%s %s on %d images, with %d more for validation. Critical: %s.",
        f"Resuming after epoch {len(record.history)}:" if record.history else "Training",
        *(recipe.model, len(training), len(validation), ", ".join(critical)),
    )
    if len(record.history) < epochs_to_train(recipe):
        make_task = tasks.heads_task if recipe.heads_only else tasks.whole_task
        model = fit(folder, record, make_task(model, recipe, training, validation), model)
    if exit_sizes(recipe):
        record.choice = fit_exits(model, recipe, training, validation, seen)
        mesh.on_writer(partial(_commit_exits, folder, record, model))
    return Run(folder, model, record)


def _network(
    folder: Path, recipe: Recipe, earlier: Record | None, given: str | Builder | None
) -> Backbone:
    """The recipe's network, untrained, if it suits all the options."""
    if earlier:
        return run.rebuild(folder, earlier, given)
    model = build(given or recipe.model, seed=recipe.seed, size=recipe.size)
    check_against_model(recipe, len(model.stages))
    if is_builder_name(recipe.model):
        for size in set(all_sizes(recipe)) - {recipe.size}:
            if tuple(output_channels(recipe.model, list(model.stages), size)) != model.channels:
                raise InputError(
                    f"{recipe.model}: its stages have other numbers of channels at {size} px than "
                    f"at {recipe.size} px. Use one size."
                )
    return model


def _load_weights(
    folder: Path, model: Backbone, recipe: Recipe, earlier: Record | None
) -> str | None:
    """Load the kept weights of a run under way, or else `weights`. Return the digest of those."""
    if earlier and (earlier.history or earlier.choice):
        # Whichever heads the file has, chosen exits get new ones after the last epoch.
        _read_kept(folder, model, recipe, heads=not exit_sizes(recipe))
        return earlier.weights_sha256
    return None if recipe.weights is None else load_pretrained(model, recipe.model, recipe.weights)


def _read_kept(folder: Path, model: Backbone, recipe: Recipe, heads: bool) -> None:
    """Give every process the weights that the writing one reads."""

    def read() -> dict[str, Any]:
        run.read_weights(folder, model, recipe.model, heads=heads)
        return tensors.state_dict(model)

    kept = mesh.from_writer(read, tensors.state_dict(model))
    tensors.assign(tensors.variables(model), kept, "{faults}")


def _finished(folder: Path, record: Record, model: Backbone) -> Run:
    if record.choice:
        model.place_exits(record.exits)
        _read_kept(folder, model, record.recipe, heads=True)
    return Run(folder, model, record)


def _commit_exits(folder: Path, record: Record, model: Backbone) -> None:
    """The exits count as ready once run.json lists them, so that is written last."""
    run.write_model(folder, model)
    if record.choice and record.choice.curves:
        _choice_plot.draw(folder / _record.EXITS_PLOT, record.choice)
    record.write(folder)


def _describe(training: Images, validation: Images) -> Corpus:
    """What a run records of its images."""
    return Corpus(
        name=PurePath(training.source).name,
        classes=training.class_names(),
        training_images=len(training),
        validation_images=len(validation),
        fingerprint=fingerprint(training, validation),
    )
