"""`Recipe`: every choice that decides the result of a training run. It imports no JAX."""

import os
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.functions import names_function
from fredi_jax._images.reading import Reading
from fredi_jax.models._builders import name_of
from fredi_jax.models._change import View
from fredi_jax.models._exits import Exit, Pooling, check_sequence, parse
from fredi_jax.training._scores import Keep

_NotNegative = Annotated[float, Field(ge=0)]
_SMALLEST, _LARGEST = 8, 1024
_READING = "ignore", "pixel_range", "groups", "sequences", "fps", "critical"
_Size = Annotated[int, Field(ge=_SMALLEST, le=_LARGEST)]


class Recipe(BaseModel):
    """The options of `train`. The defaults are the paper's, with AdamW as the optimiser.

    Attributes:
        model: mobilenet_v2, shufflenet_v2, resnet18 or resnet50, or a builder as FILE.py:NAME.
        weights: a file or Hugging Face name to start from; without it the start is random.
        heads_only: train the exit heads on a frozen backbone.
        critical: the critical classes. Without any, a class named dogs, critical or 1.
        size: side of the square that images are resized to. With `sizes` or `exits` it is that of
            the plain network, which savings are measured against, and by default their largest.
        epochs: passes over the training images.
        batch_size: images in a step, over all devices.
        learning_rate: AdamW's highest rate.
        weight_decay: AdamW's weight decay.
        schedule: how the rate moves.
        augment: train on random crops, mirrored half of the time.
        exit_weights: each exit's share of the loss, in proportion; equal if not given.
        bfloat16: compute the stages in bfloat16. Weights and statistics stay float32.
        seed: of the first weights, the split, the folds and the order of the images.
        sizes: choose a short sequence of exits among all stages at these sizes.
        exits: take these (size, stage) pairs as the exits, with stages counted from 1.
        balance: give critical and normal images half of the loss each, however rare one kind is.
        keep: the validation measure whose best epoch is kept. By default that is accuracy, and
            with `sizes` or `exits` the last epoch.
        payload_bits: prefer exits whose feature map fits this; by default a scenario's default.
        ignore: globs of files and folders to leave out.
        pixel_range: the values that become black and white in pictures of more than 8 bits. If it
            is not given and the corpus needs one, the run stores the one that it finds.
        view: show the network each `picture`, or its `change` against the running background of
            its sequence. With sequences and `sizes`, `auto` cross-validates both; else it is
            `picture`.
        pooling: a head takes the `mean` over the places of its feature map, or their soft `peak`.
            `auto` is chosen like the view, and is else `mean`.
        groups: what names each image's site or burst: a column of the labels, `folder`, a regular
            expression whose first group is taken from the path, or `none`. By default it is a
            column such as `site`, or the sequence, or else near twins are joined.
        sequences: what names each frame's sequence, in the same ways. A video is one by itself.
        fps: the most frames to take from each second of a video; by default all.

    Examples:
        >>> from fredi_jax import training
        >>> recipe = training.Recipe(sizes="160,96", view="change")
        >>> recipe.sizes, recipe.epochs
        ((96, 160), 30)
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    model: str = "mobilenet_v2"
    weights: str | None = None
    heads_only: bool = False
    critical: tuple[str, ...] = ()
    size: _Size = 224
    epochs: int = Field(default=30, ge=1)
    batch_size: int = Field(default=64, ge=1)
    learning_rate: float = Field(default=1e-3, gt=0)
    weight_decay: _NotNegative = 1e-4
    schedule: Literal["constant", "cosine", "one-cycle"] = "constant"
    augment: bool = False
    exit_weights: tuple[_NotNegative, ...] | None = None
    bfloat16: bool = False
    seed: int = Field(default=0, ge=0)
    sizes: Annotated[tuple[_Size, ...], Field(min_length=1)] | None = None
    exits: Annotated[tuple[Exit, ...], Field(min_length=1)] | None = None
    balance: bool = False
    keep: Keep | None = None
    payload_bits: float | None = Field(default=None, gt=0)
    ignore: tuple[str, ...] = ()
    pixel_range: tuple[float, float] | None = None
    view: Literal["auto", "picture", "change"] = "auto"
    pooling: Literal["auto", "mean", "peak"] = "auto"
    groups: str | None = None
    sequences: str | None = None
    fps: float | None = Field(default=None, gt=0)

    @field_validator("*", mode="before")
    @classmethod
    def _as_stored(cls, value: Any, field: ValidationInfo) -> Any:
        """Take also what users have at hand: builders, paths, arrays, single values and text."""
        value = value.tolist() if hasattr(value, "tolist") else value
        match field.field_name, value:
            case "model", _:
                return name_of(value)
            case "weights", os.PathLike():
                return os.fspath(value)
            case "ignore" | "critical", None:
                return ()
            case "sizes", str():
                return value.replace(",", " ").split()
            case "critical", _:
                return list(map(str, np.ravel(value).tolist()))
            case "ignore", str():
                return [value]
            case "sizes", _ if value is not None:
                return np.ravel(value).tolist()
            case "exits", str():
                return parse(value)
            case "exits", [str(), *_]:
                return parse(",".join(map(str, value)))
        return value

    @field_validator("sizes")
    @classmethod
    def _ascending(cls, value: tuple[int, ...] | None) -> tuple[int, ...] | None:
        return value and tuple(sorted(set(value)))


class Setup(NamedTuple):
    """What the network is shown, and how its heads pool."""

    view: View
    pooling: Pooling


def setups(recipe: Recipe, sequences: bool) -> list[Setup]:
    """Those to choose among, the paper's first. `auto` is a choice with sequences and --sizes."""
    tried = None if sequences and recipe.sizes else 1
    views = get_args(View)[:tried] if recipe.view == "auto" else [recipe.view]
    poolings = get_args(Pooling)[:tried] if recipe.pooling == "auto" else [recipe.pooling]
    return [Setup(view, pooling) for view in views for pooling in poolings]


def reading_of(recipe: Recipe) -> Reading:
    """How the recipe reads images, but for their labels."""
    return Reading(**{name: getattr(recipe, name) for name in _READING})


def exit_sizes(recipe: Recipe) -> list[int]:
    """The sizes of exits that are fitted after any epochs, ascending; none for exits by depth.

    Those are what --sizes or --exits name. Peak heads on a frozen backbone are always fitted so.
    """
    named = sorted({*(recipe.sizes or ()), *(exit.size for exit in recipe.exits or ())})
    return named or [recipe.size] * (recipe.heads_only and recipe.pooling == "peak")


def all_sizes(recipe: Recipe) -> list[int]:
    """Every size at which training runs the network."""
    return sorted({recipe.size, *exit_sizes(recipe)})


def epochs_to_train(recipe: Recipe) -> int:
    """Chosen exits are fitted on stored features, so a frozen backbone needs no epochs."""
    return 0 if recipe.heads_only and exit_sizes(recipe) else recipe.epochs


def kept_by(recipe: Recipe) -> Keep:
    """Where the validation images choose the exits, they are not spent on the epoch too."""
    return recipe.keep or ("last" if exit_sizes(recipe) else "accuracy")


def checked(options: Mapping[str, Any]) -> Recipe:
    """The recipe with these options, if they make sense together."""
    for name in options:
        check_choice("option", name, Recipe.model_fields)
    try:
        recipe = Recipe(**options)
    except ValidationError as error:
        first = error.errors()[0]
        if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
            raise cause from None
        name = str(first["loc"][0])
        raise InputError(f"{flag(name)} {shown(options[name])}: {first['msg']}.") from error
    if recipe.sizes and recipe.exits:
        raise InputError("--sizes chooses the exits and --exits gives them. Use only one.")
    if sizes := exit_sizes(recipe):
        if not _SMALLEST <= sizes[0] <= sizes[-1] <= _LARGEST:
            raise InputError(f"--exits: a size must be from {_SMALLEST} to {_LARGEST} pixels.")
        if "size" not in options:
            recipe = recipe.model_copy(update={"size": sizes[-1]})
    if recipe.heads_only and recipe.weights is None and not names_function(recipe.model):
        raise InputError(
            "--heads-only would freeze a random backbone. Give pretrained --weights, or leave "
            "--heads-only out to train the whole network."
        )
    if recipe.heads_only and recipe.augment:
        raise InputError("--heads-only sees each image once, so it cannot --augment. Drop one.")
    return recipe


def check_against_model(recipe: Recipe, stages: int) -> None:
    """Refuse options that do not suit a model of so many `stages`."""
    check_sequence(recipe.exits or (), stages)
    weights = recipe.exit_weights
    if weights is not None and (len(weights) != stages or not any(weights)):
        raise InputError(
            f"--exit-weights needs {stages} numbers, one for each stage of {recipe.model} and "
            f"not all 0, but got {list(weights)}."
        )


def shown(value: Any) -> str:
    """An option's value, near to how it is typed."""
    several = isinstance(value, list | tuple) and not isinstance(value, Exit)
    return ",".join(map(shown, value)) if several else str(value)


def flag(option: object) -> str:
    """An option's name on the command line."""
    return "--" + str(option).replace("_", "-")
