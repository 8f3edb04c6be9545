"""From a file of sites or cameras to their places, and the blocks of a scenario file."""

import difflib
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import TOO_DEEP
from fredi_jax._base.sheets import naming, title_key
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import counted, listed
from fredi_jax._network.files import schema
from fredi_jax._network.files.documents import MAX_BYTES
from fredi_jax._network.files.registers import coordinates, from_json, from_kml, from_table
from fredi_jax._network.files.registers.cells import Cells
from fredi_jax._network.files.registers.geometry import Point
from fredi_jax._network.sources import TraceFile
from fredi_jax._traces.reading import READING_KEYS

_NAME = f"{coordinates.NOUN}name"
_ID = f"{coordinates.NOUN}id|site|camera|server|station|ue"
_OTHER_ID = ".*id"  # such as OBJECTID, FID or GlobalID
_NUMBER_KEYS = {
    "site": schema.SERVER_KEYS,
    "camera": (*schema.UE_KEYS, "noise_dbm_per_hz", "eavesdropper_noise_dbm_per_hz"),
}
_TEXT_KEYS = {"site": (), "camera": ("traces", *READING_KEYS)}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Register:
    """A list of sites or of cameras.

    Attributes:
        unit: "degrees", "m" or "ft", or None if the file does not say.
        blocks: each row's name and other keys.
        named: the user's titles or numbers of the columns of places, if they were used.
    """

    path: Path
    points: Sequence[Point]
    unit: str | None
    blocks: list[dict[str, Any]]
    named: Sequence[str]


def read(path: Path, kind: str, choices: Sequence[Sequence[str]], unit: str | None) -> Register:
    """Read the places of one `kind`, "site" or "camera".

    `choices` are columns that the user names, some of which may be meant for the other file.
    """
    with naming(path):
        cells, columns, named = _find(_open(path.expanduser()), choices)
        numeric = cells.matching("|".join(map(title_key, _NUMBER_KEYS[kind])))
        mark = cells.decimal_mark([*columns, *numeric])
        points, stated = coordinates.read(cells, columns, mark, unit)
        if len(columns) == 2 and (stated or unit) == "degrees":
            columns += coordinates.hemisphere_columns(cells)
        blocks = _blocks(path, kind, cells, columns, mark)
    _count_shared_places(path, kind, points)
    return Register(path, points, stated, blocks, named)


def _open(path: Path) -> TableFile | dict[str, Cells]:
    """A table, or the lists of a file in another format, whatever its name says."""
    if (found := signatures.of_file(path)) and found.key == "kmz":
        return {"": from_kml.read(path, from_kml.unzip(path, MAX_BYTES))}
    text = (file := TableFile(path)).text
    if (found := signatures.of_text(text)) is None:
        return file
    if found.key not in ("json", "xml"):
        raise signatures.WrongFormatError(path, found)
    if len(text) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB. Save a part of it.")
    try:
        return from_json.read(text) if found.key == "json" else {"": from_kml.read(path, text)}
    except RecursionError as error:
        raise InputError(TOO_DEEP) from error


def _find(
    file: TableFile | dict[str, Cells], choices: Sequence[Sequence[str]]
) -> tuple[Cells, list[int], Sequence[str]]:
    """The file's cells, its columns of places, and which of the user's `choices` gave them.

    Titles that the user names come first. Numbers fit most tables, so they serve only where no
    title is known.
    """
    numbered = [named for named in choices if all(map(str.isdecimal, named))]
    for named in [*(named for named in choices if named not in numbered), (), *numbered]:
        lists = file if isinstance(file, dict) else from_table.read(file, named)
        found = {
            key: (cells, columns, named)
            for key, cells in lists.items()
            if (columns := coordinates.find(cells, named)) is not None
        }
        if len(found) > 1:
            raise InputError(f"has places under both {listed(list(found))}. Save one list.")
        if found:
            return found.popitem()[1]
    if isinstance(file, dict):
        titles = [title for cells in file.values() for title in cells.header]
    else:
        titles = file.titles()
    asked = f", nor --place-columns {','.join(choices[0])}" if choices else ""
    raise InputError(
        f"found no latitude and longitude, x and y, or points{asked}. Its titles are "
        f"{listed(titles, 24) or 'missing'}. Name the columns with --place-columns X,Y: the "
        "longitude first, by titles or by numbers from 1."
    )


def _count_shared_places(path: Path, kind: str, points: Sequence[Point]) -> None:
    shared = [rows for rows in Counter(points).values() if rows > 1]
    places = counted(len(shared), "place")
    words = f"{path}: {sum(shared):,} of {len(points):,} rows share {places}."
    if shared and kind == "site":
        _log.warning(
            "%s Each row becomes a server with its own capacity and bandwidth. If they are the "
            "cells or licences of one mast, keep one row for each place.",
            words,
        )
    elif shared:
        _log.info("%s", words)


def _blocks(
    path: Path, kind: str, cells: Cells, used: list[int], mark: str | None
) -> list[dict[str, Any]]:
    """Each row's name and keys. Says which columns were read."""

    def locate(name: str) -> str:
        return str(TraceFile(name, path.parent.absolute()).location)

    def values_of(key: str, column: int) -> list[Any]:
        if key in _NUMBER_KEYS[kind]:
            return cells.quantities(column, mark, needed=False)
        return cells.values(column, locate if key == "traces" else str, needed=False)

    known = {title_key(key): key for key in (*_NUMBER_KEYS[kind], *_TEXT_KEYS[kind])}
    found = {key: at for title, key in known.items() if (at := cells.only(title)) is not None}
    if (named := _name_column(cells, kind)) is not None:
        found["name"] = named
    values = {key: values_of(key, at) for key, at in found.items()}
    used = sorted([*used, *found.values()])
    unused = [at for at, title in enumerate(cells.header) if title and at not in used]
    read = f", with the column{'s' * (len(used) > 1)} {', '.join(cells.header[at] for at in used)}"
    left = f" Not used: {listed([cells.header[at] for at in unused], 24)}." if unused else ""
    _log.info("%s: %s%s.%s", path, counted(len(cells.numbers), kind), read * bool(used), left)
    missing = [title for title, key in known.items() if key not in found]
    for at in unused:
        for near in difflib.get_close_matches(cells.keys[at], missing, 1, 0.75):
            title, key = cells.header[at], known[near]
            _log.warning("%s: the column %r is not used. Did you mean %r?", path, title, key)
    return [
        {key: column[row] for key, column in values.items() if column[row] is not None}
        for row in range(len(cells.numbers))
    ]


def _name_column(cells: Cells, kind: str) -> int | None:
    """The first column of names, or else of ids, in which nothing is repeated."""
    usual = [at for at in cells.matching(_NAME) + cells.matching(_ID) if any(cells.columns[at])]
    if not usual:
        return None
    if not (repeat := _first_repeat(cells, usual[0])):
        return usual[0]
    for column in usual[1:] + [at for at in cells.matching(_OTHER_ID) if all(cells.columns[at])]:
        if not _first_repeat(cells, column):
            _log.warning("%s, so the %ss are named after %r.", repeat, kind, cells.header[column])
            return column
    raise InputError(f"{repeat}. Give each {kind} its own name or id, or remove that column.")


def _first_repeat(cells: Cells, column: int) -> str | None:
    seen: dict[str, int] = {}
    for row, name in enumerate(cells.columns[column]):
        if name and seen.setdefault(name, row) != row:
            places = f"{cells.place(seen[name])} and {cells.place(row)}"
            return f"{cells.header[column]!r} is {name!r} in both {places}"
    return None
