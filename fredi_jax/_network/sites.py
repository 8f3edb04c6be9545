"""`scenario_from_sites`: a network from the places of real sites and cameras."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.files import PathLike
from fredi_jax._network.fields import DEFAULTS, check_load
from fredi_jax._network.files import place_table, reading, schema
from fredi_jax._network.files.place_table import PlaceTable
from fredi_jax._network.scenario import Scenario
from fredi_jax._network.sources import TraceFile
from fredi_jax._traces.traces import Traces

# No network is this small in metres, and a city is smaller in degrees.
_SPAN_IN_DEGREES = 2.0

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
) -> Scenario:
    """A server at each site and a UE at each camera, with gains from their distances.

    A column that is titled like a key of a server or a UE, such as `capacity` or `weight`, gives
    that key. The arguments give it where the column or a cell is missing.

    Args:
        sites, cameras: CSV, TSV or xlsx tables with latitude and longitude, or with x and y in
            metres; or GeoJSON points.
        path_loss_exponent: the gain falls by ten times this many dB over each decade of distance.
        eavesdropper_distance: metres from each UE to its eavesdropper. By default nobody listens.
        server_bandwidth: hertz of each server.
        server_capacity: events a period of each server. By default it follows from `load`.
        load: the events of all UEs over the capacity of all servers.
        traces: those of all UEs, or None. A UE has 100 events a period, however long they are.
        prevalence: the share of events that are critical; by default that of the traces.
    """
    check_load(load)
    tables = place_table.read(Path(sites), "site"), place_table.read(Path(cameras), "camera")
    servers, ues = _placed(*tables)
    ues = [{"events": DEFAULTS["events"], "prevalence": prevalence} | ue for ue in ues]
    if server_capacity is None:
        server_capacity = sum(ue["events"] for ue in ues) / len(servers) / load
    supply = {"bandwidth_hz": server_bandwidth, "capacity": server_capacity}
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
    return Scenario(**arguments)


def _placed(*tables: PlaceTable) -> list[list[dict[str, Any]]]:
    """Each table's blocks with their places. Plain x and y are metres unless they cannot be."""
    east, north = np.vstack([table.points for table in tables]).T
    units = {table.unit for table in tables}
    span = max(np.ptp(north), min(np.ptp(east), np.ptp(east % 360)))
    are_degrees = (
        np.abs(east).max() <= 180
        and np.abs(north).max() <= 90
        and "metres" not in units
        and 0 < span < _SPAN_IN_DEGREES
    )
    if None in units and are_degrees:
        _log.warning("x and y are read as longitude and latitude. For metres, title them x_m, y_m.")

    def place(table: PlaceTable, x: float, y: float) -> dict[str, Any]:
        if table.unit == "degrees" or (table.unit is None and are_degrees):
            return {"latitude": y, "longitude": x}
        return {"position_m": [x, y]}

    return [
        [place(table, *at) | block for at, block in zip(table.points, table.blocks, strict=True)]
        for table in tables
    ]
