"""`scenario_from_sites`: a network from the places of real sites and cameras."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._network.fields import DEFAULTS, check_load, check_size
from fredi_jax._network.files import reading, schema
from fredi_jax._network.files.registers import register, units
from fredi_jax._network.links import usable_links
from fredi_jax._network.places import Places
from fredi_jax._network.scenario import Scenario
from fredi_jax._network.sources import TraceFile
from fredi_jax._traces.traces import Traces

_MOST_SITES = 5000  # up to here, every site is kept
_UNHEARD_DB = -160.0  # over 30 dB less than a link needs by default

_log = logging.getLogger(__name__)


def scenario_from_sites(
    sites: PathLike,
    cameras: PathLike,
    *,
    path_loss_exponent: float = DEFAULTS["path_loss_exponent"],
    eavesdropper_distance: float | None = None,
    server_bandwidth: float = 20e6,
    server_capacity: float | None = None,
    load: float = 2.0,
    traces: Traces | TraceFile | PathLike | None = "mobilenet_v2",
    prevalence: float | None = None,
    place_columns: str | Sequence[str | int] | None = None,
    unit: str | None = None,
) -> Scenario:
    r"""A server at each site and a UE at each camera, with gains from their distances.

    A column that is titled like a key of a server or a UE, such as `capacity` or `weight`, gives
    that key. The arguments give it where the column or a cell is missing.

    Args:
        sites: a file of places: a CSV, TSV or xlsx table, GeoJSON, JSON records, KML or KMZ. Text
            may be gzipped.
        cameras: another.
        path_loss_exponent: the gain falls by ten times this many dB over each decade of distance.
        eavesdropper_distance: metres from each UE to its eavesdropper. By default nobody listens.
        server_bandwidth: hertz of each server.
        server_capacity: events a period of each server. By default it follows from `load`.
        load: the events of all UEs over the capacity of the servers that some UE can reach.
        traces: those of all UEs, or None. A UE has 100 events a period, however long they are.
        prevalence: the share of events that are critical; by default that of the traces.
        place_columns: the columns of places where their titles do not tell, as "X,Y" or (X, Y):
            the longitude first, by titles or by numbers from 1. One title names a column of
            points. If the two files need different ones, give a list of two such texts.
        unit: "degrees", "m" or "ft", for places whose file does not say.

    Returns:
        The scenario, with places in degrees or in metres.

    Examples:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sites, cameras = pathlib.Path(folder, "a.csv"), pathlib.Path(folder, "b.csv")
        ...     _ = sites.write_text("name,lat,lon\nmast,50.0,10.0")
        ...     _ = cameras.write_text("name,place\ngate,POINT (10.001 50.0)")
        ...     scenario = scenario_from_sites(sites, cameras, unit="degrees")
        >>> scenario.ue_names, scenario.gain_db.round(1).tolist()
        (('gate',), [[-104.2]])
    """
    check_load(load)
    servers, ues = _placed(Path(sites), Path(cameras), place_columns, unit, path_loss_exponent)
    ues = [{"events": DEFAULTS["events"], "prevalence": prevalence} | ue for ue in ues]
    supply = {"bandwidth_hz": server_bandwidth, "capacity": server_capacity or 0}
    tree = {
        "channel": {
            "path_loss_exponent": path_loss_exponent,
            "eavesdropper_distance_m": eavesdropper_distance,
        },
        "servers": [supply | server for server in servers],
        "ues": ues,
    }
    arguments = reading.arguments(schema.validate(tree), Path())
    arguments["traces"] = [own or traces for own in arguments["traces"]]
    scenario = Scenario(**arguments)
    unstated = ["capacity" not in server for server in servers]
    if server_capacity is not None or not any(unstated):
        return scenario
    capacity = np.where(unstated, _capacity_for(scenario, load), scenario.server_capacity)
    return scenario.replace(server_capacity=capacity)


def _capacity_for(scenario: Scenario, load: float) -> float:
    """A register lists sites far from any camera too, and capacity there would serve nobody."""
    servers = len(scenario.server_names)
    reached = len(np.unique(usable_links(scenario, needs_capacity=False).server))
    capacity = int(scenario.events.sum()) / (reached or servers) / load
    _log.info(
        "Sites in reach of a camera: %s of %s. At load %g, a site takes %.4g events a period; "
        "--server-capacity sets that.",
        *(f"{reached:,}", f"{servers:,}", load, capacity),
    )
    return capacity


def _placed(
    sites: Path, cameras: Path, place_columns: Any, unit: str | None, exponent: float
) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    """The blocks of the servers and of the UEs, with their places."""
    if unit is not None:
        check_choice("unit", unit, units.NAMES)
    choices = _choices(place_columns)
    # Where both files could take either, the first is for the sites and the last for the cameras.
    both = (
        register.read(sites, "site", choices, unit),
        register.read(cameras, "camera", sorted(choices, key=len)[::-1], unit),
    )
    used = {title for one in both for title in one.named}
    if unused := [title for named in choices for title in named if title not in used]:
        raise InputError(
            f"--place-columns: {unused[0]!r} is used in neither file. Check the title. Numbers "
            "serve only in a file whose columns of places have no known titles."
        )
    at_sites, at_cameras = (
        Places(np.multiply(one.points, units.METRES.get(own, 1)), geographic=own == "degrees")
        for one, own in zip(both, units.decide(both, unit), strict=True)
    )
    kept = _sites_to_keep(at_sites, at_cameras, exponent).tolist()
    check_size(len(at_cameras.points), len(kept))
    servers = [
        _place(at_sites, row) | {"name": f"server-{row + 1}"} | both[0].blocks[row] for row in kept
    ]
    return servers, [_place(at_cameras, row) | block for row, block in enumerate(both[1].blocks)]


def _sites_to_keep(sites: Places, cameras: Places, exponent: float) -> np.ndarray:
    """All of a short list. Of a long one, each camera's nearest and those that might hear one."""
    if len(sites.points) <= _MOST_SITES or not exponent >= 1:
        return np.arange(len(sites.points))
    from scipy.spatial import KDTree

    range_m = 10 ** ((DEFAULTS["gain_db_at_1m"] - _UNHEARD_DB) / (10 * exponent))
    kept = KDTree(cameras.space_m.T).query(sites.space_m.T)[0] <= range_m
    kept[KDTree(sites.space_m.T).query(cameras.space_m.T)[1]] = True
    if not kept.all():
        _log.warning(
            "%s of the %s sites are over %s m from every camera, and are left out.",
            *(f"{number:,.0f}" for number in ((~kept).sum(), len(kept), range_m)),
        )
    return np.flatnonzero(kept)


def _place(places: Places, row: int) -> dict[str, Any]:
    east, north = point = places.points[row].tolist()
    return {"latitude": north, "longitude": east} if places.geographic else {"position_m": point}


def _choices(place_columns: Any) -> list[tuple[str, ...]]:
    """Each set of columns that the user may mean."""
    given = [place_columns] if isinstance(place_columns, str | int) else place_columns or []
    choices = [tuple(title.strip() for title in str(text).split(",")) for text in given]
    if len(choices) > 2 or any(len(named) > 2 or not all(named) for named in choices):
        raise InputError("--place-columns takes X,Y or one column of points, once for each file.")
    if list(map(len, choices)) == [1, 1]:
        return [choices[0] + choices[1], *choices]
    return choices
