"""The points of a GeoJSON file, as the rows of a table."""

import json
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._network.files.documents import read_document

ENDINGS = (".geojson", ".json")


def read_points(path: Path) -> list[tuple[tuple[float, float], dict[str, str]]]:
    """Each feature's (longitude, latitude), and its id and properties as text."""
    tree = read_document(path, "JSON")
    kind = tree.get("type") if isinstance(tree, dict) else None
    features = tree.get("features") if kind == "FeatureCollection" else [tree]
    if kind not in ("FeatureCollection", "Feature") or not features:
        raise InputError("holds no GeoJSON features. Save a FeatureCollection of points.")
    points = []
    for number, feature in enumerate(features, 1):
        try:
            place, own = _point(feature["geometry"]), dict(feature.get("properties") or {})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"feature {number} is not one point. Give each the geometry "
                '{"type": "Point", "coordinates": [longitude, latitude]}.'
            ) from error
        if not (abs(place[0]) <= 360 and abs(place[1]) <= 90):
            raise InputError(
                f"feature {number} is at {list(place)}. GeoJSON takes [longitude, latitude] in "
                "degrees: they may be swapped, or in a projection. Export them in WGS 84."
            )
        if "id" in feature:
            own.setdefault("id", feature["id"])
        points.append((place, {key: _text(value) for key, value in own.items()}))
    return points


def _point(geometry: dict[str, Any]) -> tuple[float, float]:
    coordinates = geometry["coordinates"]
    if geometry["type"] == "MultiPoint":  # what a GIS makes of a layer of single points
        (coordinates,) = coordinates
    elif geometry["type"] != "Point":
        raise ValueError
    longitude, latitude, *_ = coordinates if isinstance(coordinates, list) else []
    return float(longitude), float(latitude)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"  # never like 1.200
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
