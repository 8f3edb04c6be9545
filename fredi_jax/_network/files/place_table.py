"""From a table of sites or cameras to the blocks of a scenario file."""

import difflib
import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import naming
from fredi_jax._base.tables import read_table
from fredi_jax._network.files import geojson, place_cells, schema
from fredi_jax._network.sources import TraceFile
from fredi_jax._traces.reading import READING_KEYS

_NOUN = r"((site|camera|cam|server|station|ue|user|device|gps|point|decimal)_?)?"
_DEGREES = r"(_?(deg|degrees?|dd|decimal|wgs_?84))*"
_PLANAR = r"(point_|position_|pos_?)?({})(_?coord(inate)?)?(?P<metres>_(m|met(re|er)s))?"
_TITLES = {
    "latitude": rf"{_NOUN}lat(itude)?{_DEGREES}",
    "longitude": rf"{_NOUN}(lon|lng|long|longitude){_DEGREES}",
    "x": _PLANAR.format("x|east|easting"),
    "y": _PLANAR.format("y|north|northing"),
    "name": rf"{_NOUN}name",
    "id": rf"{_NOUN}id|site|camera|server|station|ue",
}
_NUMBER_KEYS = {
    "site": schema.SERVER_KEYS,
    "camera": (*schema.UE_KEYS, "noise_dbm_per_hz", "eavesdropper_noise_dbm_per_hz"),
}
_TEXT_KEYS = {"site": (), "camera": ("traces", *READING_KEYS)}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlaceTable:
    """Rows of (east, north), and the other keys of each row.

    `unit` is "degrees", "metres", or None for plain x and y, which may be either.
    """

    points: list[tuple[float, float]]
    unit: str | None
    blocks: list[dict[str, Any]]


@dataclass(frozen=True)
class _Cells:
    """Columns of text under their titles, and what a message calls each row."""

    titles: Sequence[str]
    columns: Sequence[Sequence[str]]
    rows: Sequence[str]

    def find(self, pattern: str) -> list[int]:
        return [at for at, title in enumerate(self.titles) if re.fullmatch(pattern, _key(title))]

    def only(self, pattern: str) -> int | None:
        """The one column whose title matches, if there is any."""
        found = self.find(pattern)
        if len(found) > 1:
            first, second = (self.titles[at] for at in found[:2])
            raise InputError(f"the columns {first!r} and {second!r} say the same. Rename one.")
        return found[0] if found else None

    def values(self, column: int, parse: Callable[[str], Any], needed: bool = False) -> list[Any]:
        """A column's parsed cells, with None for the empty ones."""
        values = []
        for row, cell in zip(self.rows, self.columns[column], strict=True):
            try:
                if needed and not cell:
                    raise ValueError("it is empty. Fill it in, or remove the row")
                values.append(parse(cell) if cell else None)
            except ValueError as error:
                raise InputError(f"{row}, column {self.titles[column]!r}: {error}.") from error
        return values


def read(path: Path, kind: str) -> PlaceTable:
    """Read the places of one `kind`, "site" or "camera", from a table or GeoJSON points."""
    with naming(path):
        if path.suffix.lower() in geojson.ENDINGS:
            points, properties = zip(*geojson.read_points(path), strict=True)
            titles = list(dict.fromkeys(title for own in properties for title in own))
            columns = [[own.get(title, "").strip() for own in properties] for title in titles]
            cells = _Cells(titles, columns, [f"feature {n + 1}" for n in range(len(points))])
            return PlaceTable(list(points), "degrees", _blocks(path, kind, cells, [], None))
        return _from_table(path, kind)


def _key(title: str) -> str:
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


def _coordinates(titles: Sequence[str]) -> tuple[str, str] | None:
    """The pair of coordinates that a row of titles offers, east before north."""
    cells = _Cells(titles, [], [])
    pairs = ("longitude", "latitude"), ("x", "y")
    return next((pair for pair in pairs if all(cells.find(_TITLES[role]) for role in pair)), None)


def _from_table(path: Path, kind: str) -> PlaceTable:
    wanted = "latitude and longitude, or x and y in metres"
    sheet = read_table(path, lambda titles: _coordinates(titles) is not None, wanted)
    sheet.refuse_totals()
    roles = _coordinates(sheet.header)
    assert roles is not None
    columns = [[cell.strip() for cell in column] for column in sheet.columns]
    cells = _Cells(sheet.header, columns, [f"row {number}" for number in sheet.numbers])
    east, north = (cells.only(_TITLES[role]) for role in roles)
    assert east is not None and north is not None
    numeric = [east, north, *cells.find("|".join(_NUMBER_KEYS[kind]))]
    mark = place_cells.decimal_mark(cell for at in numeric for cell in columns[at])
    unit: str | None = "degrees"
    if roles == ("x", "y"):
        xs, ys = (
            cells.values(at, lambda c: place_cells.number(c, mark), True) for at in (east, north)
        )
        match = re.fullmatch(_TITLES["x"], _key(cells.titles[east]))
        unit = "metres" if match and match["metres"] else None
    else:
        xs = cells.values(east, lambda cell: _within(place_cells.degrees(cell, "EW"), 360), True)
        ys = cells.values(north, lambda cell: _within(place_cells.degrees(cell, "NS"), 90), True)
    blocks = _blocks(path, kind, cells, [east, north], mark)
    return PlaceTable(list(zip(xs, ys, strict=True)), unit, blocks)


def _within(angle: float, most: float) -> float:
    if not -min(most, 180) <= angle <= most:
        hint = "Latitude and longitude may be swapped" if abs(angle) <= 180 else "Give degrees"
        raise ValueError(f"{angle:.10g} is not from -{min(most, 180)} to {min(most, 180)}. {hint}")
    return angle


def _blocks(
    path: Path, kind: str, cells: _Cells, used: list[int], mark: str | None
) -> list[dict[str, Any]]:
    """Each row's name and keys. Says which columns were read."""

    def locate(name: str) -> str:
        return str(TraceFile(name, path.parent.absolute()).location)

    parsers: dict[str, Callable[[str], Any]] = {
        **dict.fromkeys(_NUMBER_KEYS[kind], lambda cell: place_cells.number(cell, mark)),
        **{key: locate if key == "traces" else str for key in _TEXT_KEYS[kind]},
    }
    found = {key: at for key in parsers if (at := cells.only(key)) is not None}
    values = {key: cells.values(at, parsers[key]) for key, at in found.items()}
    if (named := _name_column(cells, kind)) is not None:
        found, values = {"name": named} | found, {"name": cells.values(named, str)} | values
    used = sorted([*used, *found.values()])
    unused = [title for at, title in enumerate(cells.titles) if title and at not in used]
    read = f", with the columns {', '.join(cells.titles[at] for at in used)}" if used else ""
    left = f" Not used: {', '.join(unused)}." if unused else ""
    count = len(cells.rows)
    _log.info("%s: %s %s%s%s.%s", path, f"{count:,}", kind, "s" * (count > 1), read, left)
    for title in unused:
        for key in difflib.get_close_matches(_key(title), parsers.keys() - found.keys(), 1, 0.75):
            _log.warning("%s: the column %r is not used. Did you mean %r?", path, title, key)
    return [
        {key: column[row] for key, column in values.items() if column[row] is not None}
        for row in range(count)
    ]


def _name_column(cells: _Cells, kind: str) -> int | None:
    """The first column of names, or else of ids, in which nothing is repeated."""
    candidates = cells.find(_TITLES["name"]) + cells.find(_TITLES["id"])
    candidates = [column for column in candidates if any(cells.columns[column])]
    repeats = [_first_repeat(cells, column) for column in candidates]
    if all(repeats) and repeats:
        raise InputError(f"{repeats[0]}. Give each {kind} its own name, or remove that column.")
    if repeats and repeats[0]:
        _log.warning("%s, so the %ss are named after another column.", repeats[0], kind)
    return candidates[repeats.index(None)] if repeats else None


def _first_repeat(cells: _Cells, column: int) -> str | None:
    seen: dict[str, str] = {}
    for row, name in zip(cells.rows, cells.columns[column], strict=True):
        if name and seen.setdefault(name, row) != row:
            return f"{cells.titles[column]!r} is {name!r} in both {seen[name]} and {row}"
    return None
