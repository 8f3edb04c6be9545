"""What every kind of map shows: the servers and the UEs with their places and details."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._network.places import Places
from fredi_jax._network.reach import stranded, why_stranded
from fredi_jax._network.scenario import Scenario

Details = dict[str, Any]

_OF_UE = "name server tpr fpr saving capacity offloaded alpha_low alpha_high bandwidth_hz outage"
_EXPLAINED = 1000  # UEs without a link; each reason takes a look at all servers


@dataclass(frozen=True)
class Features:
    """Places are in the scenario's own coordinates.

    Attributes:
        home: each UE's server, or −1 where there is no solution.
        quality: what the colour of a UE shows, from 0 to 1, and `measure` its name.
        load: the share of each server's capacity that is offloaded to it, or else reserved.
        unserved: the UEs that have no link or detect nothing.
    """

    title: str
    ue_places: Places
    server_places: Places
    eavesdropper_places: Places
    ues: list[Details]
    servers: list[Details]
    home: Int[np.ndarray, " ue"]
    measure: str
    quality: Float[np.ndarray, " ue"]
    load: Float[np.ndarray, " server"]
    unserved: Bool[np.ndarray, " ue"]

    @classmethod
    def of(cls, scenario: Scenario, result: dict[str, Any]) -> "Features":
        """From a scenario and the `to_dict()` of its result."""
        rows, names = result["ues"], list(scenario.server_names)
        served = [row["name"] for row in rows]
        if [s["name"] for s in result["servers"]] != names or served not in (
            [],
            list(scenario.ue_names),
        ):
            raise InputError("This result has other UEs or servers than the scenario. Use its own.")
        count, planned = len(scenario.ue_names), "metric" in result
        home, quality = np.full(count, -1), np.full(count, np.nan)
        use: np.ndarray = np.zeros(len(names))
        if rows:
            index = {name: place for place, name in enumerate(names)}
            home = np.array([index[row["server"]] for row in rows])
            quality = np.array([r["tpr"] if planned else r["capacity"] / r["events"] for r in rows])
            use = np.bincount(home, [r.get("offloaded", r["capacity"]) for r in rows], len(names))
            ues = [{key: row[key] for key in _OF_UE.split() if key in row} for row in rows]
            for ue, row, joules in zip(ues, rows, scenario.joules_per_mac, strict=True):
                ue |= {"energy_j": row["energy_j"]} if planned and joules > 0 else {}
            unserved = quality == 0
        else:
            lost, ues = stranded(scenario), [{"name": name} for name in scenario.ue_names]
            for ue, reason in zip(lost, why_stranded(scenario, lost[:_EXPLAINED]), strict=False):
                ues[ue]["reason"] = reason
            unserved = np.isin(np.arange(count), lost)
        room = scenario.server_capacity
        load = np.divide(use, room, out=np.zeros(len(room)), where=room > 0)
        servers = [s | {"load": x} for s, x in zip(result["servers"], load.tolist(), strict=True)]
        what = f"{result['method']} plan" if planned else "allocation"
        title = f"{count:,} UEs and {len(names):,} servers: {what}, {result['status']}"
        places = scenario._gains.ues, scenario._gains.servers, scenario._gains.eavesdroppers
        measure = "TPR" if planned else "capacity / events"
        return cls(title, *places, ues, servers, home, measure, quality, load, unserved)

    def flat(self, places: Places) -> Float[np.ndarray, "place 2"]:
        """Metres in the plane of the map."""
        return places.flattened(self.server_places) if len(places.points) else np.empty((0, 2))

    @property
    def axis_titles(self) -> tuple[str, str]:
        if self.server_places.geographic:
            return "metres east of the servers' middle", "metres north"
        return "x (m)", "y (m)"

    @property
    def unserved_title(self) -> str:
        return "UE that detects nothing" if (self.home >= 0).any() else "UE with no link"

    @property
    def colour_range(self) -> tuple[float, float]:
        """From a round number below the lowest quality up to 1, so that differences show."""
        shown = self.quality[self.quality > 0]
        return min(float(np.floor(10 * shown.min(initial=1)) / 10), 0.9), 1.0
