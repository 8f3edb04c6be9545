"""From a scenario file to the arguments of `Scenario`."""

import logging
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.files import check_version
from fredi_jax._base.sheets import naming
from fredi_jax._network.channel import checked_channel
from fredi_jax._network.fields import check_size, named_axis
from fredi_jax._network.files import documents, schema
from fredi_jax._network.moving import Drawn
from fredi_jax._network.sources import TraceFile
from fredi_jax._traces.reading import READING_KEYS, TraceReading

_log = logging.getLogger(__name__)


def read(path: Path) -> tuple[dict[str, Any], Drawn | None]:
    """The arguments of `Scenario` that a file gives, and how its gains were drawn."""
    with naming(path):
        tree = documents.read_document(path)
        if isinstance(tree, dict) and "format_version" in tree:
            digits = str(tree["format_version"]).removesuffix(".0")  # YAML's numbers are text
            version = int(digits) if digits.isdecimal() else tree["format_version"]
            check_version(path, "scenario", version, schema.FORMAT_VERSION)
        document = schema.validate(tree)
        found, drawn = arguments(document, path.parent), _drawn(document.drawn)
    if found["gain_db"] is not None and (found["gain_db"] > 0).any():
        _log.warning("%s: a gain_db is above 0. A path loss of 90 dB is gain_db = -90.", path)
    if found["channel"] and found["channel"]["gain_db_at_1m"] > 0:
        _log.warning("%s: gain_db_at_1m is above 0. A loss of 30 dB is a gain of -30.", path)
    gains = found["gain_db"], np.array(found["eavesdropper_gain_db"], float)
    idle = document.channel and all(x is not None and not np.isnan(x).any() for x in gains)
    if idle and not (drawn and drawn.channel == checked_channel(found["channel"])):
        _log.warning("%s: [channel] has no effect, since the file gives every gain.", path)
    return found, drawn


def _drawn(block: schema.Drawn | None) -> Drawn | None:
    if block is None:
        return None
    channel = checked_channel(None if block.channel is None else dict(block.channel))
    return Drawn(block.reach, block.eavesdropper_position_m, channel)


def arguments(document: schema.Document, folder: Path) -> dict[str, Any]:
    """The arguments of `Scenario` for a parsed file, whose paths start from `folder`."""
    folder = folder.absolute()
    servers, ues, noise = document.servers, document.ues, document.noise_dbm_per_hz
    check_size(len(ues), len(servers))
    names = named_axis("server", [server.name for server in servers], len(servers)).names
    if document.channel is None:
        _require_gains(ues)
    # A gain that is not given is the channel's, or else out of reach.
    gains = _by_pair("gain_db", ues, names, np.nan if document.channel else -np.inf)
    noises = _by_pair("noise_dbm_per_hz", ues, names, noise)
    return {
        **{f"max_{key}": value for key, value in document.limits or schema.LinkLimits()},
        **_columns("server_", servers, schema.PLACE_KEYS + schema.SERVER_KEYS),
        **_columns("", ues, schema.PLACE_KEYS + schema.UE_KEYS),
        **_columns("eavesdropper_", document.eavesdroppers, schema.PLACE_KEYS),
        "channel": document.channel and dict(document.channel),
        "server_names": names,
        "ue_names": [ue.name for ue in ues],
        "gain_db": gains,
        "noise_dbm_per_hz": noise if noises is None else noises,
        "eavesdropper_noise_dbm_per_hz": [
            noise if ue.eavesdropper_noise_dbm_per_hz is None else ue.eavesdropper_noise_dbm_per_hz
            for ue in ues
        ],
        "traces": [_trace_file(ue, folder) for ue in ues],
    }


def _trace_file(ue: schema.UE, folder: Path) -> TraceFile | None:
    reading = TraceReading(**{key: getattr(ue, key) for key in READING_KEYS})
    return TraceFile(ue.traces, folder, reading) if ue.traces else None


def _columns(prefix: str, blocks: Sequence[Any], keys: Sequence[str]) -> dict[str, Any]:
    return {prefix + key: [getattr(block, key) for block in blocks] or None for key in keys}


def _require_gains(ues: Sequence[schema.UE]) -> None:
    for row, ue in enumerate(ues):
        for key in ("gain_db", "eavesdropper_gain_db"):
            if getattr(ue, key) is None:
                raise InputError(
                    f"the key {key!r} is missing from {schema.describe('UE', row, ue.name)}. "
                    "Add it, or a [channel] that gives it from places."
                )


def _by_pair(
    key: str, ues: Sequence[schema.UE], servers: Sequence[str], otherwise: float
) -> np.ndarray | None:
    """The table [ue, server] of `key`, or None if no UE has it."""
    given = {row: values for row, ue in enumerate(ues) if (values := getattr(ue, key)) is not None}
    if not given:
        return None
    columns = {_composed(name): column for column, name in enumerate(servers)}
    table = np.full((len(ues), len(servers)), otherwise)
    for row, values in given.items():
        listed = [values] if key == "gain_db" and isinstance(values, float) else values
        _fill(table[row], listed, columns, f"{key} of {schema.describe('UE', row, ues[row].name)}")
    table[np.isnan(table)] = otherwise
    return table


def _composed(name: str) -> str:
    """One spelling for an accent, which macOS stores apart from its letter."""
    return unicodedata.normalize("NFC", name)


def _fill(row: np.ndarray, values: Any, columns: dict[str, int], place: str) -> None:
    if isinstance(values, dict):
        for name, value in values.items():
            if _composed(name) not in columns:
                raise InputError(f"{place} names no server: {name!r}. {suggestion(name, columns)}")
            row[columns[_composed(name)]] = value
    elif isinstance(values, list) and len(values) != len(row):
        raise InputError(
            f"{place} is a list of length {len(values)}, and the number of servers is {len(row)}. "
            "Give one value for each server, in their order."
        )
    else:
        row[:] = values
