"""Pick the kind of map from a file's ending."""

import importlib
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.results.maps.features import Features

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each is a module beside this one with a function `write`. Their libraries are slow to import.
_WRITERS = {
    **dict.fromkeys([".png", ".pdf", ".svg"], "picture"),
    **dict.fromkeys([".geojson", ".json"], "geojson"),
    **dict.fromkeys([".html", ".htm"], "page"),
}

_log = logging.getLogger(__name__)


def check_map(scenario: Scenario, path: PathLike | None) -> str:
    """The writer of this map. A map that cannot be drawn is refused, before any solve."""
    writer = "picture" if path is None else _WRITERS.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(
            f"{path}: cannot tell the kind of map. End it in .png, .pdf, .svg, .geojson or .html."
        )
    gains = scenario._gains
    if not (gains.ues.known.any() and gains.servers.known.any()):
        raise InputError(
            f"{path or 'map'}: a map needs places. Give the UEs and servers latitude and "
            "longitude, or position_m. --plot needs none."
        )
    if writer == "geojson" and not gains.servers.geographic:
        raise InputError(
            f"{path}: GeoJSON needs latitude and longitude, and these places are in metres. "
            "Draw a .png, .pdf or .html."
        )
    return writer


def write_map(scenario: Scenario, result: Any, path: PathLike | None) -> "Figure | None":
    """Draw an `Allocation` or a `Plan`. A picture needs no `path`, and is returned."""
    writer = importlib.import_module(f"{__package__}.{check_map(scenario, path)}")
    features = Features.of(scenario, result)
    for noun, places in (("UE", features.ue_places), ("server", features.server_places)):
        if missing := int((~places.known).sum()):
            _log.warning("%s lacks %s without a place.", path or "The map", counted(missing, noun))
    return writer.write(features, path)
