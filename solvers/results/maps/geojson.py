"""The map as GeoJSON (RFC 7946): points for servers and UEs, and a line for each link."""

from typing import Any

import numpy as np

from fredi_jax._base.files import PathLike, strict_json, write_text
from fredi_jax.solvers.results.maps.features import Details, Features


def write(features: Features, path: PathLike) -> None:
    ues, servers, listeners = (
        np.column_stack([np.where(east > 180, east - 360, east), north]).tolist()
        for places in (features.ue_places, features.server_places, features.eavesdropper_places)
        for east, north in [places.points.T]
    )
    found = [
        _feature(_line(ues[ue], servers[home]), "link", features.ues[ue])
        for ue, home in enumerate(features.home.tolist())
        if home >= 0
    ]
    for at, details in zip(servers, features.servers, strict=True):
        found.append(_feature(_point(at), "server", details))
    for ue, (at, details) in enumerate(zip(ues, features.ues, strict=True)):
        flags = {"unserved": features.unserved[ue], "refused": features.refused[ue]}
        found.append(_feature(_point(at), "ue", details | flags))
    found += [_feature(_point(at), "eavesdropper", {}) for at in listeners]
    write_text(path, strict_json({"type": "FeatureCollection", "features": found}) + "\n")


def _feature(geometry: dict[str, Any] | None, kind: str, details: Details) -> dict[str, Any]:
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **details}}


def _point(at: list[float]) -> dict[str, Any] | None:
    return None if np.isnan(at).any() else {"type": "Point", "coordinates": at}


def _line(start: list[float], end: list[float]) -> dict[str, Any] | None:
    """A line that crosses the date line is cut there, or a GIS would draw it round the world."""
    if np.isnan([start, end]).any():
        return None
    if abs(end[0] - start[0]) <= 180:
        return {"type": "LineString", "coordinates": [start, end]}
    edge = float(np.copysign(180, start[0]))
    share = (edge - start[0]) / (end[0] + 2 * edge - start[0] or 1)
    north = start[1] + share * (end[1] - start[1])
    parts = [[start, [edge, north]], [[-edge, north], end]]
    return {"type": "MultiLineString", "coordinates": parts}
