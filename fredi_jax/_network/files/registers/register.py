"""From a file of sites or cameras to their places, and the blocks of a scenario file."""

import difflib
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import naming
from fredi_jax._base.text import counted, listed
from fredi_jax._network.files import schema
from fredi_jax._network.files.registers import coordinates, numbers, opening
from fredi_jax._network.files.registers.cells import Cells, Point, keys_of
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
        cells, columns, named = opening.find(path, choices)
        numeric = [*columns, *cells.find("|".join(keys_of(_NUMBER_KEYS[kind])))]
        mark = numbers.decimal_mark(cell for at in numeric for cell in cells.columns[at])
        points, stated = coordinates.read(cells, columns, mark, unit)
        blocks = _blocks(path, kind, cells, columns, mark)
    _count_shared_places(path, kind, points)
    return Register(path, points, stated, blocks, named)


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

    parsers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(_NUMBER_KEYS[kind], lambda cell: numbers.number(cell, mark)),
        **{key: locate if key == "traces" else str for key in _TEXT_KEYS[kind]},
    }
    known = dict(zip(keys_of(list(parsers)), parsers, strict=True))
    found = {key: at for title, key in known.items() if (at := cells.only(title)) is not None}
    values = {key: cells.values(at, parsers[key]) for key, at in found.items()}
    if (named := _name_column(cells, kind)) is not None:
        found, values = {"name": named} | found, {"name": cells.values(named, str)} | values
    used = sorted([*used, *found.values()])
    unused = [at for at, title in enumerate(cells.titles) if title and at not in used]
    read = f", with the column{'s' * (len(used) > 1)} {', '.join(cells.titles[at] for at in used)}"
    left = f" Not used: {listed([cells.titles[at] for at in unused], 24)}." if unused else ""
    _log.info("%s: %s%s.%s", path, counted(len(cells.rows), kind), read * bool(used), left)
    missing = [title for title, key in known.items() if key not in found]
    for at in unused:
        for near in difflib.get_close_matches(cells.keys[at], missing, 1, 0.75):
            title, key = cells.titles[at], known[near]
            _log.warning("%s: the column %r is not used. Did you mean %r?", path, title, key)
    return [
        {key: column[row] for key, column in values.items() if column[row] is not None}
        for row in range(len(cells.rows))
    ]


def _name_column(cells: Cells, kind: str) -> int | None:
    """The first column of names, or else of ids, in which nothing is repeated."""
    usual = [at for at in cells.find(_NAME) + cells.find(_ID) if any(cells.columns[at])]
    if not usual:
        return None
    if not (repeat := _first_repeat(cells, usual[0])):
        return usual[0]
    for column in usual[1:] + [at for at in cells.find(_OTHER_ID) if all(cells.columns[at])]:
        if not _first_repeat(cells, column):
            _log.warning("%s, so the %ss are named after %r.", repeat, kind, cells.titles[column])
            return column
    raise InputError(f"{repeat}. Give each {kind} its own name or id, or remove that column.")


def _first_repeat(cells: Cells, column: int) -> str | None:
    seen: dict[str, str] = {}
    for row, name in zip(cells.rows, cells.columns[column], strict=True):
        if name and seen.setdefault(name, row) != row:
            return f"{cells.titles[column]!r} is {name!r} in both {seen[name]} and {row}"
    return None
