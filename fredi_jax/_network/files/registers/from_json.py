"""Places from GeoJSON, from Esri's JSON, and from JSON records, also one to a line."""

import json
from collections.abc import Iterator
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats.trees import parse_json_or_lines
from fredi_jax._base.tables import of_records
from fredi_jax._network.files.registers import geometry
from fredi_jax._network.files.registers.cells import Cells

_DEEPEST = 3  # levels of wrapping around the records, and of nesting within one
_LONGEST_LIST = 100  # whose items each get a column


def read(text: str) -> dict[str, Cells]:
    """Each list of records in the file, under its key. Which has places is for the caller."""
    tree = parse_json_or_lines(text, unique_keys=True)
    match tree:
        case {"type": "FeatureCollection"} | {"features": [{"geometry": dict()}, *_]}:
            return {"features": _features(tree.get("features"), _reference(tree))}
        case {"type": "Feature"}:
            return {"features": _features([tree], _reference(tree))}
        case [{"type": "Feature"}, *_]:
            return {"features": _features(tree, None)}
    return {
        key: Cells.of(of_records([dict(_flattened(one, ())) for one in records], "record"))
        for key, records in _lists(tree, ())
    }


def _reference(tree: dict[str, Any]) -> str | None:
    match tree:
        case {"crs": {"properties": {"name": str(name)}}} | {
            "spatialReference": {"wkid": int(name)} | {"wkt": str(name)}
        }:
            return str(name)
    return None


def _features(features: Any, reference: str | None) -> Cells:
    if not features or not isinstance(features, list):
        raise InputError("holds no GeoJSON features. Save a FeatureCollection of points.")
    points, records = [], []
    for number, feature in enumerate(features, 1):
        try:
            points.append(geometry.of_json(feature["geometry"]))
            own = dict(feature.get("properties") or feature.get("attributes") or {})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"feature {number} is not one point. Give each the geometry "
                '{"type": "Point", "coordinates": [longitude, latitude]}.'
            ) from error
        if reference is None and not geometry.fits_degrees(points[-1]):
            raise InputError(
                f"feature {number} is at {list(points[-1])}. GeoJSON takes [longitude, latitude] "
                "in degrees: they may be swapped, or in a projection. Export them in WGS 84."
            )
        if "id" in feature:
            own.setdefault("id", feature["id"])
        records.append({str(key): _text(value) for key, value in own.items()})
    return Cells.of(of_records(records, "feature"), *geometry.referenced(points, reference or ""))


def _lists(tree: Any, path: tuple[str, ...]) -> Iterator[tuple[str, list[Any]]]:
    """Whatever may be a list of records: a list, an object of objects, or an object of columns."""
    name = ".".join(path) or "the top level"
    if isinstance(tree, list) and any(isinstance(item, dict | list) for item in tree[:1]):
        yield name, tree
    if not isinstance(tree, dict) or not tree:
        return
    kinds = set(map(type, tree.values()))
    if kinds == {dict} and all(map(_is_record, tree.values())):
        yield name, [{"id": key} | record for key, record in tree.items()]
    elif kinds == {list} and all(map(_is_column, tree.values())):
        if len(set(map(len, tree.values()))) == 1:
            rows = zip(*tree.values(), strict=True)
            yield name, [dict(zip(tree, row, strict=True)) for row in rows]
    elif len(path) < _DEEPEST:
        for key, value in tree.items():
            yield from _lists(value, (*path, key))


def _is_column(values: list[Any]) -> bool:
    return bool(values) and not isinstance(values[0], dict | list)


def _is_record(value: dict[str, Any]) -> bool:
    """Whether an object has more than wrapping around a list."""
    return not any(isinstance(x, list) and x and not _is_column(x) for x in value.values())


def _flattened(value: Any, path: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """A record's cells, each titled by its path, such as location.lat."""
    if isinstance(value, list) and len(value) <= _LONGEST_LIST:
        value = dict(enumerate(value, 1))
    is_shape = isinstance(value, dict) and {"type", "coordinates"} <= value.keys() and path
    if isinstance(value, dict) and not is_shape and len(path) < _DEEPEST:
        for key, item in value.items():
            yield from _flattened(item, (*path, str(key)))
    else:
        yield ".".join(path), _text(value)


def _text(value: Any) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else f"{value:.17e}"  # never like 1.200
    return "" if value is None else value if isinstance(value, str) else json.dumps(value)
