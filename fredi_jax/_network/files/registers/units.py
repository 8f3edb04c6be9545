"""Whether places are in degrees, metres or feet."""

import logging
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from fredi_jax._base.errors import InputError
from fredi_jax._network.files.registers.geometry import fits_degrees
from fredi_jax._network.files.registers.register import Register

NAMES = {"degrees": "degrees", "m": "metres", "ft": "feet"}
METRES = {"m": 1.0, "ft": 0.3048}

_DESK = 2.0  # no network is this small in metres, and a city is smaller in degrees
_PROJECTED = 1e5  # a local plan stays closer to its origin

Points = Float[np.ndarray, "place 2"]

_log = logging.getLogger(__name__)


def decide(registers: Sequence[Register], given: str | None) -> list[str]:
    """Each register's unit: its own, or else the `given` one, or else the only plausible one."""
    stated = [one.unit for one in registers if one.unit]
    if len(stated) < len(registers):
        rest = given or _plausible(registers)
    elif given not in (None, *stated):
        first = registers[0]
        raise InputError(
            f"--unit is {given}, but {first.path} says that it is in {NAMES[stated[0]]}. "
            "Leave the option out."
        )
    units = [one.unit or rest for one in registers]
    for one, unit in zip(registers, units, strict=True):
        if unit == "degrees" and not all(map(fits_degrees, one.points)):
            point = next(point for point in one.points if not fits_degrees(point))
            raise InputError(
                f"{one.path}: {list(point)} is no [longitude, latitude] in degrees. They may be "
                "swapped, or in a projection."
            )
    if len(set(units)) == 1:
        _log.info("The places are in %s.", NAMES[units[0]])
        return units
    said = [f"{one.path} is in {NAMES[unit]}" for one, unit in zip(registers, units, strict=True)]
    if "degrees" in units:
        raise InputError(
            f"{' and '.join(said)}. Export both in degrees (WGS 84), or name other columns with "
            "--place-columns X,Y, the longitude first."
        )
    _log.info("%s.", " and ".join(said))
    return units


def _plausible(registers: Sequence[Register]) -> str:
    """The unit of the registers that state none."""
    stated = {one.unit for one in registers} - {None}
    if length := next((unit for unit in METRES if unit in stated), None):
        return length
    plain = [one for one in registers if one.unit is None]
    points = np.vstack([one.points for one in plain])
    everything = np.vstack([one.points for one in registers])
    fits, fits_swapped = (all(map(fits_degrees, x.tolist())) for x in (points, points[:, ::-1]))
    is_local = _is_local_plan([np.array(one.points) for one in plain])
    if stated:
        return "degrees" if fits and (_span(everything) < _DESK or not is_local) else "m"
    if fits and 0 < _span(everything) < _DESK:
        _log.warning("x and y are read as longitude and latitude. For metres, give --unit m.")
        return "degrees"
    if (fits or fits_swapped) and not is_local:
        swap = "" if fits else " (the longitude first, in --place-columns)"
        raise InputError(
            f"{' and '.join(str(one.path) for one in plain)}: places such as "
            f"{points[0].tolist()} may be in degrees or in metres. Give --unit degrees{swap}, "
            "--unit m or --unit ft."
        )
    if np.abs(points).max() > _PROJECTED:
        _log.warning(
            "These places are in a projection, and are read as metres. For feet, give --unit ft. "
            "Web Mercator (EPSG:3857) stretches distances, so export it in degrees first."
        )
    return "m"


def _span(points: Points) -> float:
    east, north = points.T
    return max(np.ptp(north), min(np.ptp(east), np.ptp(east % 360)))


def _is_local_plan(tables: Sequence[Points]) -> bool:
    """Whether degrees make no sense: all are whole, or they are spread about the origin.

    A whole degree is 111 km, and the origin lies in the Gulf of Guinea.
    """
    points = np.vstack(tables)
    if (points % 1 == 0).all():
        return True
    low, high = points.min(0), points.max(0)
    at_origin = np.linalg.norm(np.clip(0, low, high)) <= _span(points) / 4
    worldwide = low[0] < -90 and high[0] > 90
    has_a_town = any(0 < _span(table) < _DESK for table in tables)
    return bool(at_origin and not worldwide and not has_a_town)
