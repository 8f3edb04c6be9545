"""The keys of a scenario file. This checks their form; `Scenario` checks their values."""

import math
import re
import reprlib
from typing import Annotated, Any

import pydantic
from pydantic import BaseModel, ConfigDict, Field, PlainValidator

from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._network.fields import DEFAULTS

FORMAT_VERSION = 3

# The keys that are arguments of `Scenario` as they are, with one value for each block.
PLACE_KEYS = ("latitude", "longitude", "position_m")
SERVER_KEYS = ("bandwidth_hz", "capacity", "security")
UE_KEYS = (
    *("eavesdropper_gain_db", "events", "weight", "security", "payload_bits", "deadline_s"),
    *("prevalence", "joules_per_mac", "max_energy_j"),
)

_SPACED_THOUSANDS = re.compile(r"(?<=\d)\s(?=\d{3}(\D|$))")


def _number(value: Any) -> float:
    try:
        if isinstance(value, str):
            typed = _SPACED_THOUSANDS.sub("", value.lower()).replace("−", "-")
            return float(typed.replace(".inf", "inf"))
        if not isinstance(value, bool):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(
        f"{reprlib.repr(value)} is not a number. Write it like 0.25, 20e6 or 20_000_000"
    )


def _stated(value: Any) -> float:
    """A number for a key that may be left out, where NaN would pass for that."""
    if math.isnan(number := _number(value)):
        raise ValueError("nan is not a number. Give one, or leave the value out")
    return number


def _count(value: Any) -> int:
    if not (number := _number(value)).is_integer() or number < 1:
        raise ValueError(f"{reprlib.repr(value)} is not a whole number above 0")
    return int(number)


def _position(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"{reprlib.repr(value)} is not a position. Write it like [120, -35.5]")
    return _stated(value[0]), _stated(value[1])


def _text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise ValueError(f"{reprlib.repr(value)} is not a name. Write some text in quotes")
    return str(value).strip()


def _by_server(value: Any) -> float | list[float] | dict[str, float]:
    """One number, a list in the servers' order, or a table by their names. Null is NaN."""

    def entry(item: Any) -> float:
        return math.nan if item is None else _stated(item)

    if isinstance(value, dict):
        return {_text(name): entry(item) for name, item in value.items()}
    return [entry(item) for item in value] if isinstance(value, list) else _stated(value)


def _labels(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list) else [value]
    return tuple(str(item).lower() if isinstance(item, bool) else _text(item) for item in items)


Number = Annotated[float, PlainValidator(_number)]
Stated = Annotated[float, PlainValidator(_stated)]
Text = Annotated[str, PlainValidator(_text)]
Position = Annotated[tuple[float, float], PlainValidator(_position)]
ByServer = Annotated[float | list[float] | dict[str, float], PlainValidator(_by_server)]


class _Block(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class LinkLimits(_Block):
    bandwidth_hz: Number = DEFAULTS["max_bandwidth_hz"]
    power_w: Number = DEFAULTS["max_power_w"]
    capacity: Number = DEFAULTS["max_capacity"]
    outage: Stated | None = None


class Channel(_Block):
    gain_db_at_1m: Number = DEFAULTS["gain_db_at_1m"]
    path_loss_exponent: Number = DEFAULTS["path_loss_exponent"]
    eavesdropper_distance_m: Stated | None = None


class Drawn(_Block):
    reach: Annotated[int, PlainValidator(_count)] | None = None
    eavesdropper_position_m: Position | None = None
    channel: Channel | None = None


class Placed(_Block):
    name: Text | None = None
    latitude: Stated | None = None
    longitude: Stated | None = None
    position_m: Position | None = None


class Server(Placed):
    bandwidth_hz: Number
    capacity: Number
    security: Number = DEFAULTS["security"]


class UE(Placed):
    gain_db: ByServer | None = None
    eavesdropper_gain_db: Stated | None = None
    noise_dbm_per_hz: ByServer | None = None
    eavesdropper_noise_dbm_per_hz: Number | None = None
    events: Number | None = None
    weight: Number = DEFAULTS["weight"]
    security: Number = DEFAULTS["security"]
    payload_bits: Number = DEFAULTS["payload_bits"]
    deadline_s: Number = DEFAULTS["deadline_s"]
    prevalence: Stated | None = None
    joules_per_mac: Stated | None = None
    max_energy_j: Stated | None = None
    traces: Text | None = None
    critical: Annotated[tuple[str, ...], PlainValidator(_labels)] | None = None
    label_column: Text | None = None
    score_columns: Text | None = None
    prediction_columns: Text | None = None
    group_column: Text | None = None
    sequence_column: Text | None = None
    time_column: Text | None = None


class Document(_Block):
    format_version: Any = None
    noise_dbm_per_hz: Number = DEFAULTS["noise_dbm_per_hz"]
    limits: LinkLimits | None = None
    channel: Channel | None = None
    drawn: Drawn | None = None
    eavesdroppers: list[Placed] = Field([], fail_fast=True)
    servers: list[Server] = Field(min_length=1, fail_fast=True)
    ues: list[UE] = Field(min_length=1, fail_fast=True)


_BLOCKS: dict[object, tuple[str, type[_Block]]] = {
    None: ("the top level", Document),
    "limits": ("limits", LinkLimits),
    "channel": ("channel", Channel),
    "drawn": ("drawn", Drawn),
    "eavesdroppers": ("eavesdropper", Placed),
    "servers": ("server", Server),
    "ues": ("UE", UE),
}


def validate(tree: Any) -> Document:
    """Check the keys and types of a parsed file."""
    if not isinstance(tree, dict):
        raise InputError("this is no scenario. `fredi scenario` writes an example.")
    if "features" in tree:
        raise InputError("this is GeoJSON. `fredi scenario --sites A --cameras B` reads it.")
    try:
        return Document.model_validate(tree)
    except pydantic.ValidationError as error:
        # A mistyped key is also a missing one; the typing error is the one to report.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_explain(tree, first)) from error


def describe(kind: str, index: int, name: object) -> str:
    """How a message refers to one UE or server of a file."""
    return f"{kind} {name!r}" if isinstance(name, str | int) else f"{kind} number {index + 1}"


def _explain(tree: dict[str, Any], error: Any) -> str:
    *parents, key = error["loc"]
    place, block = _BLOCKS[next((x for x in parents[::-1] if isinstance(x, str)), None)]
    if len(parents) == 2 and isinstance(parents[1], int):
        place = describe(place, parents[1], tree[parents[0]][parents[1]].get("name"))
    match error["type"]:
        case "extra_forbidden" | "invalid_key":
            return f"unknown key {key!r} in {place}. {suggestion(key, block.model_fields)}"
        case "missing":
            return f"the key {key!r} is missing from {place}. Add it."
        case "value_error":
            return f"{key} of {place}: {error['ctx']['error']}."
        case "model_type":
            entry = describe(place, key, None) if isinstance(key, int) else key
            return f"{entry} must be a block of keys and values."
    return f"{key} must be a list of at least one entry. In TOML, start each with [[{key}]]."
