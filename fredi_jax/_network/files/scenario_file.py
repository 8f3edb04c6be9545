"""From a scenario file to the arguments of `Scenario`, and from a `Scenario` to a file."""

import contextlib
import logging
import math
import os
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.files import atomic_file, atomic_folder, check_version
from fredi_jax._base.progress import track
from fredi_jax._network.fields import named_axis
from fredi_jax._network.files import documents, schema
from fredi_jax._network.sources import Source, TraceFile, locate
from fredi_jax._traces.traces import Traces

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario

FORMAT_VERSION = 1
MAX_PAIRS = 50_000_000

_SERVER_KEYS = ("bandwidth_hz", "capacity", "security")
_UE_KEYS = ("eavesdropper_gain_db", "events", "weight", "security", "payload_bits", "deadline_s")

_log = logging.getLogger(__name__)


def check_size(ues: int, servers: int) -> None:
    """Refuse a network whose table of gains would not fit in memory."""
    if ues * servers > MAX_PAIRS:
        raise InputError(
            f"{ues:,} UEs on {servers:,} servers are over the limit of {MAX_PAIRS:,} pairs. "
            "Split the network into districts."
        )


def read(path: Path) -> dict[str, Any]:
    """The arguments of `Scenario` that a file gives."""
    tree = documents.read_document(path, documents.language(path))
    if isinstance(tree, dict) and "format_version" in tree:
        version = tree["format_version"]
        digits = str(version).removesuffix(".0")
        check_version(
            path, "scenario", int(digits) if digits.isdecimal() else version, FORMAT_VERSION
        )
    try:
        arguments = _arguments(schema.validate(tree), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    if (arguments["gain_db"] > 0).any():
        _log.warning("%s: a gain_db is above 0. A path loss of 90 dB is gain_db = -90.", path)
    return arguments


def _arguments(document: schema.Document, folder: Path) -> dict[str, Any]:
    servers, ues, noise = document.servers, document.ues, document.noise_dbm_per_hz
    check_size(len(ues), len(servers))
    names = named_axis("server", [server.name for server in servers], len(servers)).names
    columns = {_composed(name): column for column, name in enumerate(names)}
    gains = np.full((len(ues), len(servers)), -np.inf)
    noises = np.full(gains.shape, noise)
    for row, ue in enumerate(ues):
        place = schema.describe("UE", row, ue.name)
        listed = [ue.gain_db] if isinstance(ue.gain_db, float) else ue.gain_db
        _fill(gains[row], listed, columns, f"gain_db of {place}")
        if ue.noise_dbm_per_hz is not None:
            _fill(noises[row], ue.noise_dbm_per_hz, columns, f"noise_dbm_per_hz of {place}")
    return {
        **{f"max_{key}": value for key, value in document.limits or schema.Limits()},
        **{f"server_{key}": [getattr(server, key) for server in servers] for key in _SERVER_KEYS},
        **{key: [getattr(ue, key) for ue in ues] for key in _UE_KEYS},
        "server_names": names,
        "ue_names": [ue.name for ue in ues],
        "gain_db": gains,
        "noise_dbm_per_hz": noises,
        "eavesdropper_noise_dbm_per_hz": [
            noise if ue.eavesdropper_noise_dbm_per_hz is None else ue.eavesdropper_noise_dbm_per_hz
            for ue in ues
        ],
        "traces": [ue.traces and TraceFile(locate(ue.traces, folder), ue.critical) for ue in ues],
    }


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


def write(path: Path, scenario: "Scenario", sources: Sequence[Source]) -> None:
    """Write the file, and beside it the traces that are only in memory."""
    kind, tree = documents.language(path), _tree(scenario)
    folder = path.with_name(f"{path.name}.traces")
    unsaved: dict[int, tuple[str, Traces]] = {}
    for number, (ue, source) in enumerate(zip(tree["ues"], sources, strict=True), 1):
        if isinstance(source, TraceFile):
            ue["traces"] = _relative(source.location, path.parent)
            if source.critical:
                ue["critical"] = list(source.critical)
        elif source is not None:
            file_name, _ = unsaved.setdefault(id(source), (f"ue-{number}.npz", source))
            ue["traces"] = f"{folder.name}/{file_name}"
    with atomic_file(path) as draft:
        draft.write_text(documents.document_text(tree, kind), encoding="utf-8")
        if draft.stat().st_size > documents.MAX_BYTES:
            raise InputError(
                f"{path}: the file would be over {documents.MAX_BYTES // 2**20} MiB, too large to "
                "read back. Put distant servers out of reach, or split the network."
            )
        if unsaved:
            with atomic_folder(folder) as drafts:
                for file_name, traces in track(unsaved.values(), "Writing traces"):
                    traces.save(drafts / file_name)


def _relative(location: Path | str, folder: Path) -> str:
    if isinstance(location, str):
        return location
    with contextlib.suppress(ValueError):  # on another drive
        location = Path(os.path.relpath(location.resolve(), folder.resolve()))
    return location.as_posix()


def _tree(scenario: "Scenario") -> dict[str, Any]:
    noise = scenario.noise_dbm_per_hz[0, 0]
    servers = [
        {"name": name}
        | {key: _plain(getattr(scenario, f"server_{key}")[column]) for key in _SERVER_KEYS}
        for column, name in enumerate(scenario.server_names)
    ]
    ues = []
    for row, name in enumerate(scenario.ue_names):
        ue = {"name": name, "gain_db": _by_name(scenario, scenario.gain_db[row], -np.inf)}
        ue |= {key: _plain(getattr(scenario, key)[row]) for key in _UE_KEYS}
        if (scenario.noise_dbm_per_hz[row] != noise).any():
            ue["noise_dbm_per_hz"] = _by_name(scenario, scenario.noise_dbm_per_hz[row], noise)
        if (own := scenario.eavesdropper_noise_dbm_per_hz[row]) != noise:
            ue["eavesdropper_noise_dbm_per_hz"] = _plain(own)
        ues.append(ue)
    return {
        "format_version": FORMAT_VERSION,
        "noise_dbm_per_hz": _plain(noise),
        "limits": {
            key: _plain(getattr(scenario, f"max_{key}")) for key in schema.Limits.model_fields
        },
        "servers": servers,
        "ues": ues,
    }


def _by_name(scenario: "Scenario", row: np.ndarray, default: float) -> list[Any] | dict[str, Any]:
    """A list, or a table by server name where that can leave the `default` out."""
    given = np.flatnonzero(row != default)
    if len(given) == len(row):
        return [_plain(value) for value in row]
    return {scenario.server_names[column]: _plain(row[column]) for column in given}


def _plain(number: Any) -> Any:
    value = float(number)
    if not math.isfinite(value):
        return str(value)  # JSON has no infinity
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
