"""`Recipe`: every choice that decides the result of a training run."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
import optax
from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax.models._registry import ARCHITECTURES

_NotNegative = Annotated[float, Field(ge=0)]
_WARM_UP = 0.3  # share of the steps in which the one-cycle rate rises
_START = 1 / 25  # of its peak


class Recipe(BaseModel):
    """The options of `train`. The defaults are the paper's, with AdamW as the optimiser.

    Attributes:
        model: mobilenet_v2, shufflenet_v2 or resnet18.
        weights: a file or Hugging Face name to start from; without it the start is random.
        heads_only: train the exit heads on a frozen backbone.
        critical: the critical classes. Without any, a class named dogs, critical or 1.
        size: side of the square that images are resized to.
        schedule: how the rate moves; `learning_rate` is its peak.
        augment: train on random crops, mirrored half of the time.
        exit_weights: each exit's share of the loss, in proportion; equal if not given.
        bfloat16: compute the stages in bfloat16. Weights and statistics stay float32.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: str = "mobilenet_v2"
    weights: str | None = None
    heads_only: bool = False
    critical: tuple[str, ...] = ()
    size: int = Field(default=224, ge=8, le=1024)
    epochs: int = Field(default=30, ge=1)
    batch_size: int = Field(default=64, ge=1)
    learning_rate: float = Field(default=1e-3, gt=0)
    weight_decay: _NotNegative = 1e-4
    schedule: Literal["constant", "cosine", "one-cycle"] = "constant"
    augment: bool = False
    exit_weights: tuple[_NotNegative, ...] | None = None
    bfloat16: bool = False
    seed: int = Field(default=0, ge=0)

    @field_validator("weights", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("critical", mode="before")
    @classmethod
    def _classes_as_text(cls, value: Any) -> Any:
        return () if value is None else [str(name) for name in np.ravel(value).tolist()]

    @field_validator("exit_weights", mode="before")
    @classmethod
    def _array_as_list(cls, value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else value


def checked(options: Mapping[str, Any]) -> Recipe:
    """The recipe with these options, if they make sense together."""
    for name in options:
        check_choice("option", name, Recipe.model_fields)
    try:
        recipe = Recipe(**options)
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{flag(first['loc'][0])} {first['input']}: {first['msg']}.") from error
    check_choice("model", recipe.model, ARCHITECTURES)
    if recipe.heads_only and recipe.weights is None:
        raise InputError(
            "--heads-only would freeze a random backbone. Give pretrained --weights, or leave "
            "--heads-only out to train the whole network."
        )
    if recipe.heads_only and recipe.augment:
        raise InputError("--heads-only sees each image once, so it cannot --augment. Drop one.")
    if recipe.exit_weights is not None:
        exits = len(ARCHITECTURES[recipe.model]().stages)
        if len(recipe.exit_weights) != exits or not any(recipe.exit_weights):
            raise InputError(
                f"--exit-weights needs {exits} numbers, one for each exit of {recipe.model} and "
                f"not all 0, but got {list(recipe.exit_weights)}."
            )
    return recipe


def flag(option: object) -> str:
    """An option's name on the command line."""
    return "--" + str(option).replace("_", "-")


def optimiser(recipe: Recipe, steps: int) -> optax.GradientTransformation:
    """AdamW with the recipe's schedule over `steps` updates in all."""
    return optax.adamw(learning_rates(recipe, steps), weight_decay=recipe.weight_decay)


def learning_rates(recipe: Recipe, steps: int) -> optax.Schedule:
    """The learning rate as a function of the step."""
    peak = recipe.learning_rate
    if recipe.schedule == "constant":
        return optax.constant_schedule(peak)
    rising = int(_WARM_UP * steps) if recipe.schedule == "one-cycle" else 0
    return optax.warmup_cosine_decay_schedule(_START * peak, peak, rising, steps)
