"""The files of a run's folder, and the content of run.json. This module imports no JAX."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, Field, ValidationError

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, check_version, write_text
from fredi_jax._images.reading import Reading
from fredi_jax.models._change import View
from fredi_jax.models._exits import Exit, Pooling, by_depth
from fredi_jax.training._recipe import Recipe, all_sizes, kept_by
from fredi_jax.training._scores import Epoch, Scores, kept_epochs

FORMAT_VERSION = 3

RECORD = "run.json"
MODEL = "model.safetensors"
CHECKPOINTS = "checkpoints"
HISTORY = "history.csv"
PLOT = "accuracy.png"
EXITS_PLOT = "exits.png"


class Corpus(BaseModel):
    """What a run learned from. It holds no path, so both the run and the data can move."""

    name: str
    classes: list[str]
    training_images: int
    validation_images: int
    fingerprint: str


class Step(BaseModel):
    """The exits after one move of the search, and the mean TPR that it expects of them."""

    exits: list[Exit]
    mean_tpr: float


class Curve(BaseModel):
    """Cross-validated TPR as [prevalence][saving]; None where a saving cannot be reached."""

    name: str
    exits: list[Exit]
    most_saving: float
    tpr: list[list[float | None]]


class Choice(BaseModel):
    """The exits that --sizes chose or --exits gave, and the evidence for them.

    Attributes:
        payload_bits: the size of each exit's offload.
        scores: on the validation images.
        judged_on: the images that `steps` and `curves` come from, `critical` of `images`.
        steps: the moves of the search; none if the exits were given.
        curves: these exits, the exits by depth, and the plain network at each size; none if
            there are fewer images of a kind than folds.
    """

    exits: list[Exit] = Field(min_length=1)
    payload_bits: list[int]
    scores: Scores
    judged_on: Literal["training", "validation"]
    images: int
    critical: int
    steps: list[Step]
    prevalences: list[float]
    savings: list[float]
    curves: list[Curve]


class Record(BaseModel):
    """The content of run.json. `stage_macs` tells a user's builder from one of other strides."""

    format_version: int = FORMAT_VERSION
    recipe: Recipe
    corpus: Corpus
    weights_sha256: str | None = None
    stage_macs: list[int] | None = None
    view: View = "picture"
    pooling: Pooling = "mean"
    choice: Choice | None = None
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

    @property
    def exits(self) -> tuple[Exit, ...]:
        """The size and stage of each exit, once the run can be opened."""
        if self.choice:
            return tuple(self.choice.exits)
        return by_depth(self.recipe.size, len(self.history[0].accuracy))

    @property
    def view_size(self) -> int:
        """The size at which the change is taken. Exits at smaller sizes see it resized."""
        return all_sizes(self.recipe)[-1]

    @property
    def kept_epochs(self) -> list[int]:
        """For each exit, the epoch (from 1) that its weights come from; 0 if none was needed."""
        if not self.history:
            return [0] * len(self.exits)
        by_stage = kept_epochs(self.history, self.recipe.heads_only, kept_by(self.recipe))
        return [by_stage[exit.stage - 1] for exit in self.exits]

    def reading(
        self,
        labels: PathLike | None = None,
        label_column: str | int | None = None,
        ignore: str | Sequence[str] | None = None,
    ) -> Reading:
        """How to read further images: with the run's pixel range, and its globs beside these."""
        globs = self.recipe.ignore + Reading(ignore=ignore).ignore
        return Reading(labels, label_column, globs, self.recipe.pixel_range)
