"""`Run`: a trained model in its folder, and the format of that folder."""

import json
import logging
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import safetensors.numpy
from pydantic import BaseModel, ValidationError

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file, check_version, write_text
from fredi_jax.models import _cost as cost
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._registry import build
from fredi_jax.training._history import Epoch, kept_epochs
from fredi_jax.training._recipe import Recipe
from fredi_jax.training._weights import read_safetensors

FORMAT_VERSION = 1

RECORD = "run.json"
MODEL = "model.safetensors"
CHECKPOINTS = "checkpoints"
HISTORY = "history.csv"
PLOT = "accuracy.png"

_log = logging.getLogger(__name__)


class Corpus(BaseModel):
    """What a run learned from. It holds no path, so both the run and the data can move."""

    name: str
    classes: list[str]
    training_images: int
    validation_images: int
    fingerprint: str


class Record(BaseModel):
    """The content of run.json."""

    format_version: int = FORMAT_VERSION
    recipe: Recipe
    corpus: Corpus
    weights_sha256: str | None = None
    history: list[Epoch] = []

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / RECORD
        if not path.is_file():
            raise InputError(f"{folder}: this is no run (no {RECORD}). Make one with fredi train.")
        try:
            content = json.loads(path.read_bytes())
            check_version(path, "run", content.get("format_version"), FORMAT_VERSION)
            return cls.model_validate(content)
        except ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, first["loc"]))
            raise InputError(f"{path}: damaged at {place}: {first['msg']}.") from error
        except (json.JSONDecodeError, UnicodeError, AttributeError) as error:
            raise InputError(f"{path}: damaged, not a JSON object ({error}).") from error

    def write(self, folder: Path) -> None:
        write_text(folder / RECORD, self.model_dump_json(indent=1) + "\n")


def write_model(folder: Path, model: Backbone) -> None:
    """Store the kept weights."""
    with atomic_file(folder / MODEL) as draft:
        draft.write_bytes(safetensors.numpy.save(tensors.state_dict(model)))


def read_model(folder: Path, name: str) -> Backbone:
    """The kept weights in a new model."""
    model, path = build(name), folder / MODEL
    complaint = f"{path}: these are not the weights of this {name} run. Tensors: {{faults}}."
    tensors.assign(tensors.variables(model), read_safetensors(path), complaint)
    return model


@dataclass(frozen=True, repr=False)
class Run:
    """A trained early-exit model. `train` returns one, and `Run.load` opens one.

    Attributes:
        path: the run's folder.
        model: the Flax module with the kept weights. Called on RGB bytes of shape
            [image, size, size, 3], it gives logits (normal, critical) of shape [image, exit, 2].
    """

    path: Path
    model: Backbone
    _record: Record

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open a run's folder, wherever it has been moved and on any number of devices."""
        folder = Path(path).expanduser()
        record = Record.read(folder)
        done, planned = len(record.history), record.recipe.epochs
        if not done:
            raise InputError(
                f"{folder}: no epoch has finished. Continue with fredi train --resume."
            )
        if done < planned:
            _log.warning("%s has finished %d of %d epochs; using the best.", folder, done, planned)
        return cls(folder, read_model(folder, record.recipe.model), record)

    @property
    def recipe(self) -> Recipe:
        """The options it was trained with, its critical classes among them."""
        return self._record.recipe

    @property
    def classes(self) -> list[str]:
        """All classes of the training images."""
        return list(self._record.corpus.classes)

    @property
    def history(self) -> np.ndarray:
        """Validation accuracy, [epoch, exit]."""
        return np.array([epoch.accuracy for epoch in self._record.history])

    @property
    def kept_epochs(self) -> list[int]:
        """For each exit, the epoch (from 1) that its weights come from."""
        return kept_epochs(self._record.history, self.recipe.heads_only)

    @property
    def accuracy(self) -> np.ndarray:
        """Validation accuracy of the kept weights at each exit."""
        return self.history[np.array(self.kept_epochs) - 1, np.arange(self.model.exits)]

    @cached_property
    def macs(self) -> np.ndarray:
        """Cumulative multiply-adds for one image to reach each exit."""
        return cost.cumulative_macs(self.model, self.recipe.size)

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, {self.recipe.model}, accuracy {self.accuracy[-1]:.3f})"


def as_run(run: Run | PathLike) -> Run:
    """`run` itself, or the run in that folder."""
    return run if isinstance(run, Run) else Run.load(run)
