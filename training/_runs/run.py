"""`Run`: a trained model in its folder."""

import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import safetensors.numpy

from fredi_jax._base.display import html_table
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._base.functions import names_function
from fredi_jax.models import _cost as cost
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._builders import Builder, name_of
from fredi_jax.models._change import View, background_macs
from fredi_jax.models._exits import Exit, Pooling
from fredi_jax.models._registry import build
from fredi_jax.training._intervals import Interval
from fredi_jax.training._recipe import Recipe, epochs_to_train, kept_by
from fredi_jax.training._runs.record import MODEL, Choice, Record
from fredi_jax.training._scores import fair_score
from fredi_jax.training._weights import read_safetensors

_log = logging.getLogger(__name__)


def write_model(folder: Path, model: Backbone) -> None:
    """Store the kept weights."""
    with atomic_file(folder / MODEL) as draft:
        draft.write_bytes(safetensors.numpy.save(tensors.state_dict(model)))


def read_weights(folder: Path, network: Backbone, name: str, *, heads: bool = True) -> None:
    """Give `network` the kept weights, of its stages alone unless `heads`."""
    path = folder / MODEL
    stored = read_safetensors(path)
    if not heads:
        stored = {key: x for key, x in stored.items() if not key.startswith(f"{tensors.HEADS}.")}
    complaint = f"{path}: these are not the weights of this {name} run. Tensors: {{faults}}."
    if names_function(name):
        complaint += " Pass the builder that it was trained with."
    tensors.assign(tensors.variables(network, heads=heads), stored, complaint)


def rebuild(folder: Path, record: Record, model: str | Builder | None) -> Backbone:
    """The run's network, untrained. A user's comes only from `model`, never from the record."""
    recipe = record.recipe
    given = recipe.model if model is None else name_of(model)
    if not names_function(recipe.model):
        if given != recipe.model:
            raise InputError(
                f"{folder}: this run began with --model {recipe.model}, not {given}. "
                "Leave --model out."
            )
        return build(recipe.model, seed=recipe.seed)
    if model is None or not names_function(given):
        raise InputError(
            f"{folder}: this run has your own network, and opening a run executes no code by "
            f"itself. Pass --model {recipe.model} (in Python, model=the builder)."
        )
    network = build(model, seed=recipe.seed, size=recipe.size)
    found = [stage.macs for stage in cost.stage_costs(network, recipe.size)]
    if found != record.stage_macs:
        raise InputError(
            f"{folder}: {given} is not the network that this run was trained with. Its stages cost "
            f"{found} MACs, and those of {recipe.model} cost {record.stage_macs}. "
            "Pass that builder, as it was then."
        )
    if given.rpartition(":")[2] != recipe.model.rpartition(":")[2]:
        _log.warning("%s was trained with %s, and is opened with %s.", folder, recipe.model, given)
    return network


@dataclass(frozen=True, repr=False)
class Run:
    """A trained early-exit model. `train` returns one, and `Run.load` opens one.

    Attributes:
        path: the run's folder.
        model: the Flax module with the kept weights. Called on RGB bytes of shape
            [image, size, size, 3], it gives logits (normal, critical) of shape [image, exit, 2].
            In the change view it takes the change, not the picture: use `runtime.Camera`.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, _ = runtime.toy_run()
        >>> run.view, run.pooling, run.macs.tolist()
        ('picture', 'mean', [3472, 5792])
    """

    path: Path
    model: Backbone
    _record: Record

    @classmethod
    def load(cls, path: PathLike, *, model: str | Builder | None = None) -> Self:
        """Open a run's folder, wherever it has been moved and on any number of devices.

        Args:
            path: the folder.
            model: for a run of your own network, its builder, or "FILE.py:NAME".

        Returns:
            The run, with its kept weights.
        """
        folder = Path(path).expanduser()
        record = Record.read(folder)
        done, planned = len(record.history), epochs_to_train(record.recipe)
        if not record.has_exits:
            raise InputError(
                f"{folder}: training stopped before the exits were ready. "
                "Continue with fredi train --resume."
            )
        if not done and not record.choice:
            raise InputError(
                f"{folder}: no epoch has finished. Continue with fredi train --resume."
            )
        if done < planned:
            _log.warning("%s has finished %d of %d epochs; using the best.", folder, done, planned)
        network = rebuild(folder, record, model)
        if record.choice and not all(1 <= x.stage <= len(network.stages) for x in record.exits):
            raise InputError(f"{folder}: damaged, an exit follows no stage of its model.")
        network.place_exits(record.exits if record.choice else None, record.pooling)
        read_weights(folder, network, record.recipe.model)
        return cls(folder, network, record)

    @property
    def recipe(self) -> Recipe:
        """The options it was trained with, its critical classes among them."""
        return self._record.recipe

    @property
    def classes(self) -> list[str]:
        """All classes of the training images."""
        return list(self._record.corpus.classes)

    @property
    def exits(self) -> tuple[Exit, ...]:
        """The (size, stage) of each exit, with stages counted from 1."""
        return self._record.exits

    @property
    def view(self) -> View:
        """What the network is shown: each `picture`, or its `change` against the background."""
        return self._record.view

    @property
    def pooling(self) -> Pooling:
        """How the heads pool the places of a feature map: by their `mean` or their soft `peak`."""
        return self._record.pooling

    @property
    def choice(self) -> Choice | None:
        """With `sizes` or `exits`, the evidence for the exits: see the manual's run format."""
        return self._record.choice

    @property
    def history(self) -> np.ndarray:
        """Validation accuracy of the head after each stage, [epoch, stage]."""
        accuracy = [epoch.accuracy for epoch in self._record.history]
        return np.reshape(accuracy, (-1, len(self.model.stages)))

    @property
    def kept_epochs(self) -> list[int]:
        """For each exit, the epoch (from 1) that its weights come from; 0 if none was needed."""
        return self._record.kept_epochs

    @property
    def accuracy(self) -> np.ndarray:
        """Held-out accuracy at each exit, less the luck of keeping the best of many tries.

        It is taken on the validation images; for chosen exits with enough groups, over folds.
        """
        return self._score("accuracy")

    @property
    def auc(self) -> np.ndarray:
        """Area under the ROC curve at each exit, measured like `accuracy`; NaN if unknown."""
        return self._score("auc")

    @property
    def average_precision(self) -> np.ndarray:
        """Average precision at each exit, measured like `accuracy`; NaN if unknown."""
        return self._score("average_precision")

    @property
    def intervals(self) -> dict[str, Interval]:
        """The 95% intervals of the last exit's `accuracy` and `auc`, counting groups.

        Each has an `average` over new groups and, where groups are large, a range for
        `one_group`. It is empty where there are too few groups to judge by.
        """
        scores = (
            self.choice.scores if self.choice else self._record.history[self.kept_epochs[-1] - 1]
        )
        return {
            name: ends.lowered(scores.column(name)[-1] - self._score(name)[-1])
            for name, ends in (scores.intervals or {}).items()
        }

    def _score(self, name: str) -> np.ndarray:
        if self.choice:
            return self.choice.scores.column(name)
        return fair_score(self._record.history, name, self.recipe.heads_only, kept_by(self.recipe))

    @cached_property
    def macs(self) -> np.ndarray:
        """Cumulative multiply-adds for one image to reach each exit, the background's included."""
        before = background_macs(self._record.view_size) if self.view == "change" else 0
        return cost.macs(self.model, self.recipe.size) + before

    @cached_property
    def full_macs(self) -> int:
        """The cost that a saving is measured against: all stages at `recipe.size`."""
        if not self.choice and (self.view, self.pooling) == ("picture", "mean"):
            return int(self.macs[-1])
        return cost.plain_macs(cost.stage_costs(self.model, self.recipe.size))

    @property
    def _judged(self) -> bool:
        """Whether the held-out figures say anything of new images. With too few groups, no."""
        return bool(self.intervals or not self._record.corpus.grouping)

    def __repr__(self) -> str:
        figure = f"accuracy {self.accuracy[-1]:.3f}" if self._judged else "too few groups to judge"
        return f"Run({str(self.path)!r}, {self.recipe.model}, {figure})"

    def _repr_html_(self) -> str:
        columns: dict[str, Any] = {"size:stage": list(map(str, self.exits)), "MACs": self.macs}
        if self._judged:
            columns |= {"held-out accuracy": self.accuracy, "AUC": self.auc}
        notes = ["Too few groups were held out to judge by."] * (not self._judged)
        if auc := self.intervals.get("auc"):
            notes = ["The last exit's AUC is {:.2f} to {:.2f} (95%).".format(*auc.average)]
        caption = f"{self.recipe.model} on the {self.view}, with {self.pooling} heads"
        return html_table(columns, caption, notes)


def as_run(run: Run | PathLike, model: str | Builder | None = None) -> Run:
    """`run` itself, or the run in that folder."""
    return run if isinstance(run, Run) else Run.load(run, model=model)
