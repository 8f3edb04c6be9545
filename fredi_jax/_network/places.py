"""Where UEs, servers and eavesdroppers are, on the Earth or in a plane, and how far apart."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax._base.errors import InputError
from fredi_jax._network.fields import Roster, Rule, as_floats, checked

# WGS 84
EQUATORIAL_RADIUS_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
_MEAN_RADIUS_M = 6_371_008.8

_LATITUDE = Rule(lambda x: np.abs(x) <= 90, "from -90 to 90. It may be swapped with the longitude")
# Some maps of the Pacific count east all the way round.
_LONGITUDE = Rule(lambda x: (x >= -180) & (x <= 360), "in degrees, from -180 to 180")
_FARTHEST_M = 1e9

# A place that is further than the first from a network, and within the second when its latitude
# and longitude change roles, is a typing error.
_ABROAD_M, _AT_HOME_M = 300e3, 50e3


@dataclass(frozen=True, eq=False)
class Places:
    """Rows of (longitude, latitude) in degrees if `geographic`, or else of (x, y) in metres.

    The row of something that has no place is NaN.
    """

    points: Float[np.ndarray, "place 2"]
    geographic: bool

    @classmethod
    def checked(cls, axis: Roster, latitude: Any, longitude: Any, position_m: Any) -> "Places":
        """From users' arguments, each of which may be None or hold None."""
        degrees = np.column_stack(
            [
                checked("longitude", longitude, _LONGITUDE.or_missing(), axis),
                checked("latitude", latitude, _LATITUDE.or_missing(), axis),
            ]
        )
        metres = _positions(position_m, axis)
        geographic = not np.isnan(degrees).all()
        if geographic and not np.isnan(metres).all():
            raise InputError(
                f"The {axis.kind}s' places are partly latitude and longitude, and partly "
                "position_m. Give all in one way."
            )
        points = degrees if geographic else metres
        if (halved := np.isnan(points).sum(1) == 1).any():
            raise InputError(
                f"{axis.kind} {axis.names[halved.argmax()]!r} has only one of its two "
                "coordinates. Add the other."
            )
        points.flags.writeable = False
        return cls(points, geographic)

    @property
    def known(self) -> Bool[np.ndarray, " place"]:
        return ~np.isnan(self.points[:, 0])

    def fields(self) -> tuple[np.ndarray | None, ...]:
        """`latitude`, `longitude` and `position_m`; None for those that are not in use."""
        if self.geographic:
            return self.points[:, 1], self.points[:, 0], None
        return None, None, self.points if self.known.any() else None

    @cached_property
    def space_m(self) -> Float[np.ndarray, "axis place"]:
        """Cartesian coordinates: on the WGS 84 ellipsoid from the Earth's centre, or x and y."""
        if not self.geographic:
            return self.points.T
        east, north = np.radians(self.points.T)
        radius = EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
        ring, height = radius * np.cos(north), radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(north)
        return np.stack([ring * np.cos(east), ring * np.sin(east), height])

    def distance_m(self, own: np.ndarray, others: "Places", theirs: np.ndarray) -> np.ndarray:
        """From the places with the indices `own` to those of `others`. The indices broadcast.

        On the Earth this is the chord through the ellipsoid, bent to an arc of the mean radius.
        """
        axes = zip(self.space_m, others.space_m, strict=False)
        chord = np.sqrt(sum((here[own] - there[theirs]) ** 2 for here, there in axes))
        if not self.geographic:
            return chord
        return 2 * _MEAN_RADIUS_M * np.arcsin(np.minimum(chord / (2 * _MEAN_RADIUS_M), 1))

    def flattened(self, around: "Places") -> Float[np.ndarray, "place 2"]:
        """Metres east and north of the middle of `around`, or the positions as they are.

        The far side of the Earth is hidden, as NaN.
        """
        if not self.geographic:
            return self.points
        middle = np.nanmean(around.space_m, axis=1)
        up = middle * [1, 1, 1 / (1 - _ECCENTRICITY_SQUARED)]
        angle = np.arctan2(middle[1], middle[0])
        east = np.array([-np.sin(angle), np.cos(angle), 0])
        north = np.cross(up / np.linalg.norm(up), east)
        flat = (self.space_m.T - middle) @ np.column_stack([east, north])
        return np.where((up @ self.space_m)[:, None] < 0, np.nan, flat)


def _positions(position_m: Any, axis: Roster) -> np.ndarray:
    shape = len(axis.names), 2
    if position_m is None:
        return np.full(shape, np.nan)
    if isinstance(position_m, list | tuple):
        position_m = [(None, None) if row is None else row for row in position_m]
    metres = as_floats("position_m", position_m)
    if metres.shape != shape:
        raise InputError(
            f"position_m has the shape {metres.shape}. Give a row [x, y] for each of the "
            f"{shape[0]} {axis.kind}s."
        )
    within = Rule(lambda x: np.abs(x) <= _FARTHEST_M, f"within {_FARTHEST_M:g} m of the origin")
    for column in metres.T:
        checked("position_m", column, within.or_missing(), axis)
    return metres


def check_together(axis: Roster, places: Places, other_kind: str, others: Places) -> None:
    """Refuse `places` that are in other units than `others`, or have their coordinates swapped."""
    if not (places.known.any() and others.known.any()):
        return
    if places.geographic != others.geographic:
        degrees, metres = (axis.kind, other_kind)[:: 1 if places.geographic else -1]
        raise InputError(
            f"The {degrees}s have latitude and longitude, and the {metres}s have positions in "
            "metres. Give all places in one way."
        )
    if not places.geographic:
        return
    middle = np.nanmedian(others.space_m, axis=1, keepdims=True)
    as_given, swapped = (
        np.linalg.norm(Places(points, True).space_m - middle, axis=0)
        for points in (places.points, places.points[:, ::-1])
    )
    if (wrong := (as_given > _ABROAD_M) & (swapped < _AT_HOME_M)).any():
        whose = f"all {axis.kind}s or all {other_kind}s" if wrong.all() else "this one"
        raise InputError(
            f"{axis.kind} {axis.names[wrong.argmax()]!r} is far from the {other_kind}s, and would "
            f"be among them with latitude and longitude swapped. Swap them for {whose}."
        )
