"""The epochs of a run, and the order of writes that lets it be killed at any moment.

An epoch depends only on the state before it, the seed and its number. It counts as done once
run.json lists it, which is written after its checkpoint and the kept weights. An epoch that was
cut short is repeated, and writes the same files again.
"""

import logging
import time
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

import jax
import numpy as np

from fredi_jax._base import groups
from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.training._fitting import checkpoints, mesh
from fredi_jax.training._fitting.step import Learner, State
from fredi_jax.training._fitting.tasks import Task, heads_task, whole_task
from fredi_jax.training._runs import history, run
from fredi_jax.training._runs.record import HISTORY, PLOT, Record
from fredi_jax.training._scores import Epoch, Labels, class_weights
from fredi_jax.training._views import in_view, labels_to_learn

_log = logging.getLogger(__name__)
_PLOT_SECONDS = 60


def fit(folder: Path, record: Record, model: Backbone, parts: tuple[Images, Images]) -> Backbone:
    """Train the epochs that `record` lacks, and add them to it. Return the kept model.

    `parts` are the training and the validation images.
    """
    recipe, done = record.recipe, len(record.history)
    if model.pooling != record.pooling:
        model.place_exits(None, record.pooling)
    show = partial(in_view, view=record.view, size=record.view_size)
    training, validation = show(parts[0], shuffled=not recipe.heads_only), show(parts[1])
    task = (heads_task if recipe.heads_only else whole_task)(model, recipe, training, validation)
    taught = labels_to_learn(training, recipe.critical, record.view)
    truth = validation.labels(recipe.critical)
    group = groups.codes(validation.groups, len(truth)) if validation.groups else None
    if record.corpus.validation_groups == 0:  # they are all known from training
        group = np.zeros(len(truth), int)
    steps = -(-len(taught) // recipe.batch_size)
    weights = class_weights(taught) if recipe.balance else (1, 1)
    learner = Learner(task.network, recipe, steps * recipe.epochs, weights)
    state = learner.start()
    if done:
        state = mesh.from_writer(partial(checkpoints.restore, folder, done, state), state)
    state, drawn = mesh.replicate(state), time.monotonic()
    batches = track(_batches(task, taught, record), "Training", steps * (recipe.epochs - done))
    for epoch, batches_of_epoch in groupby(batches, key=lambda batch: batch[0]):
        state, loss = _descend(learner, state, (batch for _, batch in batches_of_epoch))
        predict = partial(learner.predict, state)
        logits = mesh.map_batches(
            predict, task.validation_inputs, len(truth), recipe.batch_size, "Validating"
        )
        host = jax.device_get(state)
        if not all(np.isfinite(x).all() for x in jax.tree.leaves((loss, logits, host))):
            raise _diverged(folder, epoch)
        margins = np.subtract(logits[..., 1], logits[..., 0], dtype=np.float64)
        result = Epoch.scored(loss / len(taught), margins, truth, recipe.balance, group)
        record.history.append(result)
        if improved := [exit for exit, best in enumerate(record.kept_by_stage) if best == epoch]:
            model = task.keep(learner.network(host), improved)
        if plot := epoch == recipe.epochs or time.monotonic() - drawn > _PLOT_SECONDS:
            drawn = time.monotonic()
        mesh.on_writer(partial(_commit, folder, record, host, model if improved else None, plot))
        _log.info(
            "Epoch %d/%d: loss %.4f, validation accuracy %.3f at the first exit, %.3f at the last.",
            *(epoch, recipe.epochs, result.loss, result.accuracy[0], result.accuracy[-1]),
        )
    return model


def _batches(task: Task, labels: Labels, record: Record) -> Iterator[tuple[int, tuple]]:
    """The batches of all remaining epochs, each with its epoch's number."""
    recipe = record.recipe

    def load(epoch: int, step: int, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return task.inputs(epoch, step, indices), labels[indices]

    for epoch in range(len(record.history) + 1, recipe.epochs + 1):
        order = np.random.default_rng([recipe.seed, epoch]).permutation(len(labels))
        for batch, real in mesh.batches(partial(load, epoch), order, recipe.batch_size):
            yield epoch, (*batch, real)


def _descend(learner: Learner, state: State, batches: Iterable[tuple]) -> tuple[State, float]:
    """The state after `batches` and the sum of their losses; it stops at one that is not finite."""
    total = 0.0
    for batch in batches:
        state, loss = learner.step(state, *batch)
        total += float(loss)
        if not np.isfinite(total):
            break
    return state, total


def _commit(folder: Path, record: Record, state: State, model: Backbone | None, plot: bool) -> None:
    """Write the newest epoch, with the kept `model` if it changed and the `plot` if it is due."""
    epoch = len(record.history)
    checkpoints.save(folder, epoch, state)
    if model is not None:
        run.write_model(folder, model)
    history.write_table(folder / HISTORY, record.history)
    if plot:
        history.draw(folder / PLOT, record.history, record.kept_by_stage)
    record.write(folder)
    checkpoints.keep_only(folder, epoch)


def _diverged(folder: Path, epoch: int) -> InputError:
    saved = f"The checkpoint of epoch {epoch - 1} is kept" if epoch > 1 else "No epoch had finished"
    return InputError(
        f"{folder}: the loss became NaN or infinite in epoch {epoch}, so training stopped. "
        f"{saved}. Train again with a lower --learning-rate and another --out."
    )
