"""A point as a GIS writes it: in WKT or GeoJSON, and perhaps in a projection."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats.trees import parse_json
from fredi_jax._network.places import EQUATORIAL_RADIUS_M

Point = tuple[float, float]  # east, north

_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_SRID = r"(?:SRID=(?P<srid>\d+);\s*)?"
_WKT_POINT = re.compile(
    rf"{_SRID}(?:MULTI)?POINT\s*(?:(?:Z|M|ZM)\s*)?(?:\(\s*){{1,2}}(?P<x>{_NUMBER})\s+"
    rf"(?P<y>{_NUMBER})(?:\s+{_NUMBER}){{0,2}}(?:\s*\)){{1,2}}",
    re.IGNORECASE,
)
_SHAPE = re.compile(
    rf"{_SRID}(MULTI)?(POINT|LINESTRING|POLYGON)[\sZM]*(\([-+.(\s]*\d.*\)|EMPTY)"
    r'|\{(?=.*"coordinates").*\}',
    re.IGNORECASE | re.DOTALL,
)
_WEB_MERCATOR = ("3857", "102100", "102113", "900913")  # its numbers at EPSG and Esri


def is_shape(cell: str) -> bool:
    """Whether a cell holds a geometry, be it a point or not."""
    return bool(_SHAPE.fullmatch(cell.strip()))


def of_cell(cell: str) -> Point:
    """The point in a cell of WKT or GeoJSON. A fault is a ValueError."""
    if match := _WKT_POINT.fullmatch(cell):
        return float(match["x"]), float(match["y"])
    with contextlib.suppress(ValueError):
        return of_json(parse_json(cell))
    raise ValueError(f"{cell[:40]!r} is not one point. Write it like POINT (144.96 -37.81)")


def reference_of(cells: Sequence[str]) -> str | None:
    """The reference system that cells of PostGIS's WKT name."""
    named = {match["srid"] for cell in cells if (match := _WKT_POINT.fullmatch(cell))}
    if len(named) > 1:
        raise InputError("its points have different SRIDs. Export all in WGS 84.")
    return next(iter(named), None)


def of_json(geometry: Any) -> Point:
    """The point in a geometry of GeoJSON or of Esri's JSON. A fault is a ValueError."""
    match geometry:
        case (
            {"type": "Point", "coordinates": [east, north, *_]}
            # What a GIS makes of a layer of single points.
            | {"type": "MultiPoint", "coordinates": [[east, north, *_]]}
            | {"x": east, "y": north}
            | {"points": [[east, north, *_]]}
        ):
            with contextlib.suppress(TypeError, OverflowError):
                if math.isfinite(float(east) + float(north)):
                    return float(east), float(north)
    raise ValueError("no point")


def fits_degrees(point: Point) -> bool:
    """Whether this can be (longitude, latitude). Some maps count east all the way round."""
    return -180 <= point[0] <= 360 and abs(point[1]) <= 90


def referenced(points: list[Point], reference: str) -> tuple[list[Point], str | None]:
    """The `points` of a stated reference system, and their unit if that is known.

    Web Mercator is turned into degrees, since its metres are true only at the equator.
    """
    if reference.rpartition(":")[2] in _WEB_MERCATOR:
        angles = ((x / EQUATORIAL_RADIUS_M, y / EQUATORIAL_RADIUS_M) for x, y in points)
        degrees = [(math.degrees(x), math.degrees(math.asin(math.tanh(y)))) for x, y in angles]
        return degrees, "degrees"
    return points, "degrees" if all(map(fits_degrees, points)) else None
