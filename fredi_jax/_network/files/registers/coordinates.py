"""Which columns hold the places, and what their titles say of the unit."""

import functools
import math
import re
from collections.abc import Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._network.files.registers import angles, geometry
from fredi_jax._network.files.registers.cells import Cells
from fredi_jax._network.files.registers.geometry import Point

NOUN = "(site|camera|cam|server|station|ue|user|device|gps|point|decimal)?"
_DEGREES = "(deg|degrees?|dd|decimal|wgs84)*"
_PLANAR = "(point|position|pos)?({})(coord(inate)?|pos)?((?P<m>m|met(re|er)s)|(?P<ft>ft|feet))?"
_LONGITUDE, _LATITUDE = f"{NOUN}(lon|lng|long|longitude){_DEGREES}", f"{NOUN}lat(itude)?{_DEGREES}"
_X, _Y = _PLANAR.format("x|east|easting"), _PLANAR.format("y|north|northing")
_PAIRS = (_LONGITUDE, _LATITUDE), (_X, _Y)
_SIDE = "(ref|hem|hemi|hemisphere|dir|direction)"  # as EXIF and GPS loggers title it
_HEMISPHERE = {"NS": f"{_LATITUDE}{_SIDE}|ns", "EW": f"{_LONGITUDE}{_SIDE}|ew"}
# One column with both numbers. Socrata and Opendatasoft put the latitude first.
_NORTH_FIRST = r"(geo)?location\d?|geopoint(2d)?|lat(itude)?(lon|lng|long|longitude)"
_EAST_FIRST = "(lon|lng|long|longitude)lat(itude)?"
_BOTH = f"{_NORTH_FIRST}|{_EAST_FIRST}"
_PAIR = re.compile(r"(?:.*[(\[])?\s*([-+]?\d+(?:\.\d+)?), ?([-+]?\d+(?:\.\d+)?)\s*[)\]]?", re.S)
_SAMPLE = 200  # rows among which a column of points shows itself
_PICK = "Name the right ones with --place-columns X,Y"


def are_titles(titles: Sequence[str]) -> bool:
    """Whether a row of titles offers two coordinates."""
    return any(all(map(Cells(titles, [], []).matching, pair)) for pair in _PAIRS)


def may_title_pairs(titles: Sequence[str]) -> bool:
    """Whether a row has a title such as Location, under which both coordinates may stand."""
    return bool(Cells(titles, [], []).matching(_BOTH))


def is_place(cell: str) -> bool:
    """Whether one cell holds a whole place."""
    return geometry.is_shape(cell) or ("." in cell and bool(_PAIR.fullmatch(cell.strip())))


def find(cells: Cells, named: Sequence[str]) -> list[int] | None:
    """The `named` columns, or else the likeliest: east and north, one for both, or none needed."""
    if named:
        found = [column for column in map(cells.find, named) if column is not None]
        return found if len(found) == len(named) else None
    if cells.points is not None:
        return []
    for pair in _PAIRS:
        if all(map(cells.matching, pair)):
            return [at for title in pair if (at := cells.only(title, _PICK)) is not None]
    tops = [column[:_SAMPLE] for column in cells.columns]
    shapes = [at for at, top in enumerate(tops) if any(map(geometry.is_shape, top))]
    pairs = [at for at in cells.matching(_BOTH) if any(map(is_place, tops[at]))]
    if len(found_whole := shapes or pairs) > 1:
        first, second = (cells.header[at] for at in found_whole[:2])
        raise InputError(f"both {first!r} and {second!r} hold places. Pick one: --place-columns.")
    return found_whole or None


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
    if east in cells.matching(_LATITUDE) and north in cells.matching(_LONGITUDE):
        east, north = north, east
    stated = _stated_unit(cells, east, north)
    if (stated or unit) == "degrees":
        xs, ys = _angles(cells, east, "EW"), _angles(cells, north, "NS")
    else:
        xs, ys = _lengths(cells, east, mark), _lengths(cells, north, mark)
    return list(zip(xs, ys, strict=True)), stated


def hemisphere_columns(cells: Cells) -> list[int]:
    """The columns that say north or south, and east or west, apart from the angles."""
    return cells.matching("|".join(_HEMISPHERE.values()))


def _angles(cells: Cells, column: int, hemispheres: str) -> list[float]:
    found = cells.values(column, functools.partial(angles.degrees, hemispheres=hemispheres))
    if (apart := cells.only(_HEMISPHERE[hemispheres])) is None:
        return found

    def is_negative(cell: str) -> bool:
        if cell[0].upper() not in hemispheres:
            raise ValueError(f"{cell[:40]!r} is not {' or '.join(hemispheres)}. Correct it")
        return cell[0].upper() == hemispheres[1]

    negative = cells.values(apart, is_negative, needed=False)
    return [-abs(x) if is_so else x for x, is_so in zip(found, negative, strict=True)]


def _lengths(cells: Cells, column: int, mark: str | None) -> list[float]:
    lengths = cells.quantities(column, mark)
    for row in (row for row, length in enumerate(lengths) if math.isinf(length)):
        cell = cells.columns[column][row]
        raise InputError(
            f"{cells.place(row, column)}: {cell!r} is no coordinate. Give a finite number."
        )
    return lengths


def _stated_unit(cells: Cells, east: int, north: int) -> str | None:
    if east in cells.matching(_LONGITUDE) or angles.is_marked(cells.columns[north][0]):
        return "degrees"
    match = re.fullmatch(_X, cells.keys[east])
    return next((unit for unit in ("m", "ft") if match and match[unit]), None)


def _whole(cells: Cells, column: int) -> tuple[Sequence[Point], str | None]:
    own = cells.columns[column]
    if any(map(geometry.is_shape, own)):
        points, reference = cells.values(column, geometry.of_cell), geometry.reference_of(own)
        return (points, None) if reference is None else geometry.referenced(points, reference)
    step = 1 if column in cells.matching(_EAST_FIRST) else -1

    def pair(cell: str) -> Point:
        if not (match := _PAIR.fullmatch(cell)):
            raise ValueError(f"{cell[:40]!r} is no place. Write it like (-37.81, 144.96)")
        east, north = match.groups()[::step]
        return angles.degrees(east, "EW"), angles.degrees(north, "NS")

    return cells.values(column, pair), "degrees"
