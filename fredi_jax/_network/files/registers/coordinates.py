"""Which columns hold the places, and what their titles say of the unit."""

import functools
import re
from collections.abc import Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import find_title
from fredi_jax._network.files.registers import geometry, numbers
from fredi_jax._network.files.registers.cells import Cells, Point, keys_of

NOUN = "(site|camera|cam|server|station|ue|user|device|gps|point|decimal)?"
_DEGREES = "(deg|degrees?|dd|decimal|wgs84)*"
_PLANAR = "(point|position|pos)?({})(coord(inate)?|pos)?((?P<m>m|met(re|er)s)|(?P<ft>ft|feet))?"
_LONGITUDE, _LATITUDE = f"{NOUN}(lon|lng|long|longitude){_DEGREES}", f"{NOUN}lat(itude)?{_DEGREES}"
_X, _Y = _PLANAR.format("x|east|easting"), _PLANAR.format("y|north|northing")
# One column with both numbers. Socrata and Opendatasoft put the latitude first.
_NORTH_FIRST = r"(geo)?location\d?|geopoint(2d)?|lat(itude)?(lon|lng|long|longitude)"
_EAST_FIRST = "(lon|lng|long|longitude)lat(itude)?"
_BOTH = f"{_NORTH_FIRST}|{_EAST_FIRST}"
_PAIR = re.compile(r"(?:.*[(\[])?\s*([-+]?\d+(?:\.\d+)?), ?([-+]?\d+(?:\.\d+)?)\s*[)\]]?", re.S)
_SAMPLE = 200  # rows among which a column of points shows itself
_PICK = "Name the right ones with --place-columns X,Y"


def are_titles(titles: Sequence[str]) -> bool:
    """Whether a row of titles offers two coordinates."""
    cells = Cells(titles, [], [], keys_of(titles))
    pairs = (_LONGITUDE, _LATITUDE), (_X, _Y)
    return any(cells.find(east) and cells.find(north) for east, north in pairs)


def may_title_pairs(titles: Sequence[str]) -> bool:
    """Whether a row has a title such as Location, under which both coordinates may stand."""
    return any(re.fullmatch(_BOTH, key) for key in keys_of(titles))


def is_place(cell: str) -> bool:
    """Whether one cell holds a whole place."""
    return geometry.is_shape(cell) or ("." in cell and bool(_PAIR.fullmatch(cell.strip())))


def find(cells: Cells, named: Sequence[str]) -> list[int] | None:
    """The `named` columns, or else the likeliest: east and north, one for both, or none needed."""
    if named:
        found = [_column(cells, title) for title in named]
        return None if None in found else [column for column in found if column is not None]
    if cells.points is not None:
        return []
    for pair in (_LONGITUDE, _LATITUDE), (_X, _Y):
        if all(map(cells.find, pair)):
            return [at for title in pair if (at := cells.only(title, _PICK)) is not None]
    tops = [column[:_SAMPLE] for column in cells.columns]
    shapes = [at for at, top in enumerate(tops) if any(map(geometry.is_shape, top))]
    pairs = [at for at in cells.find(_BOTH) if any(map(is_place, tops[at]))]
    if len(found_whole := shapes or pairs) > 1:
        first, second = (cells.titles[at] for at in found_whole[:2])
        raise InputError(f"both {first!r} and {second!r} hold places. Pick one: --place-columns.")
    return found_whole or None


def _column(cells: Cells, title: str) -> int | None:
    found = find_title(title, cells.titles)
    if found is None and title.isdecimal() and 0 < int(title) <= len(cells.titles):
        return int(title) - 1
    return found


def read(
    cells: Cells, columns: Sequence[int], mark: str | None, unit: str | None
) -> tuple[Sequence[Point], str | None]:
    """The places in the `columns` that `find` gave, and their unit if the file states it.

    `mark` is the table's decimal mark, and `unit` the one that the user gave.
    """
    if not columns:
        return cells.points or [], cells.unit
    if len(columns) == 1:
        return _whole(cells, columns[0])
    east, north = columns
    if east in cells.find(_LATITUDE) and north in cells.find(_LONGITUDE):
        east, north = north, east
    stated = _stated_unit(cells, east, north)
    if (stated or unit) == "degrees":
        xs = cells.values(east, functools.partial(numbers.degrees, hemispheres="EW"), True)
        ys = cells.values(north, functools.partial(numbers.degrees, hemispheres="NS"), True)
    else:
        length = functools.partial(numbers.length, mark=mark)
        xs, ys = cells.values(east, length, True), cells.values(north, length, True)
    return list(zip(xs, ys, strict=True)), stated


def _stated_unit(cells: Cells, east: int, north: int) -> str | None:
    if east in cells.find(_LONGITUDE) or numbers.is_marked_angle(cells.columns[north][0]):
        return "degrees"
    match = re.fullmatch(_X, cells.keys[east])
    return next((unit for unit in ("m", "ft") if match and match[unit]), None)


def _whole(cells: Cells, column: int) -> tuple[Sequence[Point], str | None]:
    own = cells.columns[column]
    if any(map(geometry.is_shape, own)):
        points, reference = cells.values(column, geometry.of_cell, True), geometry.reference_of(own)
        return (points, None) if reference is None else geometry.referenced(points, reference)
    step = 1 if column in cells.find(_EAST_FIRST) else -1

    def pair(cell: str) -> Point:
        if not (match := _PAIR.fullmatch(cell)):
            raise ValueError(f"{cell[:40]!r} is no place. Write it like (-37.81, 144.96)")
        east, north = match.groups()[::step]
        return numbers.degrees(east, "EW"), numbers.degrees(north, "NS")

    return cells.values(column, pair, True), "degrees"
