"""From the checked arguments of a `Scenario` to a file."""

import contextlib
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import atomic_file, atomic_folder
from fredi_jax._base.progress import track
from fredi_jax._network.files import documents, schema
from fredi_jax._network.moving import Drawn
from fredi_jax._network.sources import TraceFile


def write(path: Path, fields: Mapping[str, Any], drawn: Drawn | None) -> None:
    """Write the file, and beside it the traces that are only in memory."""
    kind, tree = documents.language(path), _tree(fields, drawn)
    folder = path.with_name(f"{path.name}.traces")
    unsaved: dict[int, tuple[str, Any]] = {}
    for number, (ue, source) in enumerate(zip(tree["ues"], fields["traces"], strict=True), 1):
        if isinstance(source, TraceFile):
            ue["traces"] = _relative(source.location, path.parent)
            for key, value in source.reading.keywords().items():
                ue[key] = list(value) if isinstance(value, tuple) else value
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


def _tree(fields: Mapping[str, Any], drawn: Drawn | None) -> dict[str, Any]:
    names, channel, gains = fields["server_names"], fields["channel"], fields["gain_db"]
    noises, leak_noises = fields["noise_dbm_per_hz"], fields["eavesdropper_noise_dbm_per_hz"]
    noise = noises[0, 0]
    servers = _blocks(fields, "server_", schema.PLACE_KEYS + schema.SERVER_KEYS)
    ues = _blocks(fields, "", schema.PLACE_KEYS + schema.UE_KEYS)
    for row, ue in enumerate(ues):
        if gains is not None:
            given = ~np.isnan(gains[row]) if channel else gains[row] > -np.inf
            if given.any() or not channel:
                ue["gain_db"] = _by_server(names, gains[row], given)
        if (given := noises[row] != noise).any():
            ue["noise_dbm_per_hz"] = _by_server(names, noises[row], given)
        if leak_noises[row] != noise:
            ue["eavesdropper_noise_dbm_per_hz"] = _plain(leak_noises[row])
    limits = {key: fields[f"max_{key}"] for key in schema.LinkLimits.model_fields}
    tree = {
        "format_version": schema.FORMAT_VERSION,
        "noise_dbm_per_hz": _plain(noise),
        "limits": {key: _plain(value) for key, value in limits.items() if value is not None},
        "channel": channel and {key: _plain(value) for key, value in channel.items()},
        "drawn": drawn and {key: value for key, value in vars(drawn).items() if value is not None},
        "eavesdroppers": _blocks(fields, "eavesdropper_", schema.PLACE_KEYS) or None,
        "servers": _named(names, servers),
        "ues": _named(fields["ue_names"], ues),
    }
    return {key: value for key, value in tree.items() if value is not None}


def _blocks(fields: Mapping[str, Any], prefix: str, keys: Sequence[str]) -> list[dict[str, Any]]:
    """A table of keys for each UE, server or eavesdropper, without the values that it lacks."""
    columns = {
        key: list(map(_plain, column.tolist()))
        for key in keys
        if (column := fields[prefix + key]) is not None
    }
    return [
        {key: value for key, value in zip(columns, row, strict=True) if value is not None}
        for row in zip(*columns.values(), strict=True)
    ]


def _named(names: Sequence[str], blocks: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [{"name": name} | block for name, block in zip(names, blocks, strict=True)]


def _by_server(names: Sequence[str], row: np.ndarray, given: np.ndarray) -> Any:
    """A list, or a table by server name if only some values are `given`."""
    if given.all():
        return _plain(row.tolist())
    return {names[column]: _plain(row[column]) for column in np.flatnonzero(given).tolist()}


def _plain(number: Any) -> Any:
    """A number or a list as a person would type it, or None for NaN."""
    if isinstance(number, list):
        return None if math.isnan(number[0]) else list(map(_plain, number))
    value = float(number)
    if not math.isfinite(value):
        return None if math.isnan(value) else str(value)  # JSON has no infinity
    return int(value) if value.is_integer() and abs(value) < 2**53 else value
