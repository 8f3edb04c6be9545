"""The files of a run's folder, and the content of run.json. This module imports no JAX."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, Field, PositiveInt, model_validator

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import write_text
from fredi_jax._base.formats.records import read_record
from fredi_jax._images.reading import NONE, Reading
from fredi_jax.models._change import View
from fredi_jax.models._exits import Exit, Pooling, by_depth
from fredi_jax.training._intervals import Interval
from fredi_jax.training._recipe import Recipe, all_sizes, exit_sizes, kept_by, reading_of
from fredi_jax.training._scores import Epoch, Scores, kept_epochs

FORMAT_VERSION = 4

RECORD = "run.json"
MODEL = "model.safetensors"
CHECKPOINTS = "checkpoints"
HISTORY = "history.csv"
PLOT = "accuracy.png"
EXITS_PLOT = "exits.png"


class Corpus(BaseModel):
    """What a run learned from. It holds no path, so both the run and the data can move.

    Attributes:
        grouping: where the groups come from, in words; None if there are none.
        training_groups: how many the weights were fitted on.
        groups: their names, unless they are near twins.
        validation_groups: how many others judge the run; 0 if none could be held out.
        frame_interval_s: the usual time from a frame to the next, if the images have times.
        frame_shape: the usual height and width of a frame, if there are sequences.
        test_split: whether the corpus had one, if that is known.
    """

    name: str
    classes: list[str]
    training_images: int
    validation_images: int
    fingerprint: str
    grouping: str | None = None
    training_groups: int | None = None
    groups: list[str] | None = None
    validation_groups: int | None = None
    frame_interval_s: float | None = None
    frame_shape: tuple[PositiveInt, PositiveInt] | None = None
    test_split: bool | None = None


class Tried(BaseModel):
    """A view and a pooling that `auto` tried, with its best exit and how that ranks."""

    view: View
    pooling: Pooling
    exit: Exit
    auc: float
    average_precision: float


class Step(BaseModel):
    """The exits after one move of the search, and the mean TPR that it expects of them."""

    exits: list[Exit]
    mean_tpr: float


class Curve(BaseModel):
    """Cross-validated TPR as [prevalence][saving]; None where a saving cannot be reached.

    With groups, `intervals` has the same shape.
    """

    name: str
    exits: list[Exit]
    most_saving: float
    tpr: list[list[float | None]]
    intervals: list[list[Interval | None]] | None = None


class Choice(BaseModel):
    """The exits that --sizes chose or --exits gave, and the evidence for them.

    Attributes:
        payload_bits: the size of each exit's offload.
        scores: on the validation images. With enough groups they are cross-validated like `curves`.
        judged_on: the images that `steps` come from.
        images: those behind `curves`, `critical` ones among them, in so many `groups`. With groups
            they include the validation images.
        steps: the moves of the search; none if the exits were given.
        curves: these exits, the exits by depth, and the plain network at each size; none if
            there are too few images of a kind, or too few groups.
    """

    exits: list[Exit] = Field(min_length=1)
    payload_bits: list[int]
    scores: Scores
    judged_on: Literal["training", "validation"]
    images: int
    critical: int
    groups: int | None = None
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
    tried: list[Tried] = []
    choice: Choice | None = None
    history: list[Epoch] = []

    @model_validator(mode="after")
    def _migrated(self) -> Self:
        """Versions 1 and 2 knew no groups or sequences, and such a run keeps its split."""
        if self.format_version < 3:
            self.recipe = self.recipe.model_copy(update={"groups": NONE, "sequences": NONE})
        return self

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / RECORD
        if not path.is_file():
            raise InputError(f"{folder}: this is no run (no {RECORD}). Make one with fredi train.")
        remedy = "Restore it from a copy, or train again."
        return read_record(
            path, "run", path.read_bytes(), cls.model_validate, newest=FORMAT_VERSION, remedy=remedy
        )

    def write(self, folder: Path) -> None:
        write_text(folder / RECORD, self.model_dump_json(indent=1) + "\n")

    @property
    def has_exits(self) -> bool:
        """False while exits that are fitted after any epochs are not ready."""
        return bool(self.choice or not exit_sizes(self.recipe))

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
        by_stage = self.kept_by_stage
        return [by_stage[exit.stage - 1] for exit in self.exits]

    @property
    def kept_by_stage(self) -> list[int]:
        """The same for the head after each stage, which the epochs train."""
        return kept_epochs(self.history, self.recipe.heads_only, kept_by(self.recipe))

    @property
    def trained(self) -> Reading:
        """How the run's images were read, for `Reading.after`."""
        return reading_of(self.recipe)
