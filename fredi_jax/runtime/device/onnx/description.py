"""What an export says of itself: in a single file's metadata, or in a folder's gate.json."""

import base64
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, Field, PositiveInt

from fredi_jax.training._runs.record import Record

ENDING = ".onnx"
INDEX = "gate.json"
KEY = "fredi_jax"
STORED = "stored_"  # begins the names of the thresholds among a single file's constants
FORMAT_VERSION = 2

_FOR_INFINITY = 1e30  # which JSON lacks

Pair = tuple[float, float]  # the thresholds as margins, low and high
FileName = Annotated[str, Field(pattern=r"^[\w.-]+$")]


class Description(BaseModel):
    """The value of the key `fredi_jax`. See `Exported` and `Screening`.

    Attributes:
        heads: each exit's weight for each channel, as little-endian float32 in base64.
    """

    format_version: int = FORMAT_VERSION
    run: Record
    macs: list[PositiveInt]
    full_macs: PositiveInt
    backbone: str
    int8: bool
    margin_error: float
    thresholds: Pair
    placeholder_thresholds: bool
    heads: list[str] = []  # since version 2

    def head_weights(self) -> list[np.ndarray]:
        return [np.frombuffer(base64.b64decode(text), "<f4") for text in self.heads]


def encoded(head_weights: np.ndarray) -> str:
    """An entry of `Description.heads`."""
    return base64.b64encode(head_weights.astype("<f4").tobytes()).decode()


class ChangeFile(BaseModel):
    """The file that turns a frame of `size` pixels into its change."""

    file: FileName
    size: PositiveInt
    background_shape: list[PositiveInt]


class StageFile(BaseModel):
    """The file that leads to one exit."""

    file: FileName
    size: PositiveInt
    reads: Literal["picture", "features"]


class Index(BaseModel):
    """The content of gate.json. Its thresholds count, also if a user has edited them."""

    format_version: int = FORMAT_VERSION
    margin_low: float
    margin_high: float
    change: ChangeFile | None = None
    stages: list[StageFile] = Field(min_length=1)
    fredi_jax: Description

    def files(self) -> list[str]:
        return [one.file for one in (self.change, *self.stages) if one]

    def description(self) -> Description:
        stored, pair = self.fredi_jax, (self.margin_low, self.margin_high)
        if pair == finite(stored.thresholds):
            return stored
        if not pair[0] <= pair[1]:
            raise ValueError("margin_low must not exceed margin_high")
        return stored.model_copy(update={"thresholds": pair, "placeholder_thresholds": False})


def finite(pair: Pair) -> Pair:
    """The thresholds as JSON numbers. No margin lies between these and the infinite ones."""
    low, high = (math.copysign(_FOR_INFINITY, x) if math.isinf(x) else x for x in pair)
    return low, high


def with_thresholds(content: dict[str, Any], pair: Pair, placeholders: bool) -> dict[str, Any]:
    """A description as JSON data, with other thresholds. As text, they may be infinite."""
    return content | {"thresholds": list(map(repr, pair)), "placeholder_thresholds": placeholders}
