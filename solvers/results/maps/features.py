"""What every kind of map shows: the servers and the UEs with their places and details."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted
from fredi_jax._network.places import Places
from fredi_jax._network.reach import stranded, why_stranded
from fredi_jax._network.scenario import Scenario

Details = dict[str, Any]

_OF_UE = "name server tpr fpr saving capacity offloaded alpha_low alpha_high bandwidth_hz outage"
_IF_ANY = ("reason", "previous_server")
_LEAST_MARGIN_M = 100.0  # beyond the UEs, within which an idle server is still shown
_EXPLAINED = 1000  # UEs without a link; each reason takes a look at all servers


@dataclass(frozen=True)
class Features:
    """Places are in the scenario's own coordinates.

    Attributes:
        home: each UE's server, or −1 if it is refused or there is no solution.
        quality: what the colour of a UE shows, from 0 to 1, and `measure` its name.
        load: the share of each server's capacity that is offloaded to it, or else reserved.
        refused: the UEs that a solution leaves out.
        unserved: those, and the UEs that have no link or detect nothing.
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
    refused: Bool[np.ndarray, " ue"]
    unserved: Bool[np.ndarray, " ue"]

    @classmethod
    def of(cls, scenario: Scenario, result: Any) -> "Features":
        """From a scenario and its `Allocation` or `Plan`."""
        same_ues = result.ue_names in ((), scenario.ue_names)
        if not same_ues or result.server_names != scenario.server_names:
            raise InputError("This result has other UEs or servers than the scenario. Use its own.")
        count, planned, tree = len(scenario.ue_names), hasattr(result, "tpr"), result.to_dict()
        if result.ue_names:
            home = result.association
            quality = result.tpr if planned else result.capacity / result.events
            ues = list(map(_details, tree["ues"], planned & (scenario.joules_per_mac > 0)))
            unserved = (home < 0) | (quality == 0)
        else:
            home, quality = np.full(count, -1), np.full(count, np.nan)
            lost, ues = stranded(scenario), [{"name": name} for name in scenario.ue_names]
            for ue, reason in zip(lost, why_stranded(scenario, lost[:_EXPLAINED]), strict=False):
                ues[ue]["reason"] = reason
            unserved = np.isin(np.arange(count), lost)
        refused = (home < 0) & bool(result.ue_names)
        use = result.offloaded if planned else result.capacity
        load = result._utilisation(use, scenario.server_capacity)
        servers = [s | {"load": x} for s, x in zip(tree["servers"], load.tolist(), strict=True)]
        what = f"{result.method} plan" if planned else "allocation"
        title = f"{counted(count, 'UE')} and {counted(len(servers), 'server')}: {what}, "
        # The paper's method proves only its first stage.
        title += "Stage A " * (what == "fredi plan" and result.status == "optimal")
        title += result.status + f", {refused.sum():,} refused" * bool(refused.any())
        places = scenario._gains.ues, scenario._gains.servers, scenario._gains.eavesdroppers
        measure = "TPR" if planned else "capacity / events"
        return cls(title, *places, ues, servers, home, measure, quality, load, refused, unserved)

    def flat(self, places: Places) -> Float[np.ndarray, "place 2"]:
        """Metres in the plane of the map."""
        return places.flattened(self.ue_places) if len(places.points) else np.empty((0, 2))

    @cached_property
    def frame(self) -> Float[np.ndarray, "2 2"]:
        """The lower left and upper right corner: around the UEs, their servers and what is near.

        A register may list sites all over a country, which would leave the UEs as one dot.
        """
        servers, listeners = self.flat(self.server_places), self.flat(self.eavesdropper_places)
        needed = np.vstack([self.flat(self.ue_places), servers[self.home[self.home >= 0]]])
        low, high = np.nanmin(needed, 0), np.nanmax(needed, 0)
        margin = max((high - low).max() / 4, _LEAST_MARGIN_M)
        others = np.vstack([servers, listeners])
        shown = np.vstack([low, high, others[_within(others, low - margin, high + margin)]])
        padding = max(np.ptp(shown, 0).max() / 20, 1)
        return np.array([shown.min(0) - padding, shown.max(0) + padding])

    def in_frame(self, places: Places) -> Bool[np.ndarray, " place"]:
        return _within(self.flat(places), *self.frame)

    @property
    def heading(self) -> list[str]:
        """The lines above a framed map."""
        outside = int((self.server_places.known & ~self.in_frame(self.server_places)).sum())
        return [self.title] + [f"{counted(outside, 'server')} outside this area"] * (outside > 0)

    @property
    def faults(self) -> list[tuple[str, Bool[np.ndarray, " ue"]]]:
        """The UEs that have no link, and those that have one and detect nothing, with titles."""
        unlinked = "refused UE" if self.refused.any() else "UE with no link"
        kinds = {unlinked: self.home < 0, "UE that detects nothing": self.home >= 0}
        masks = {title: self.unserved & mask for title, mask in kinds.items()}
        return [(f"{title} ({mask.sum():,})", mask) for title, mask in masks.items()]

    @property
    def axis_titles(self) -> tuple[str, str]:
        if self.server_places.geographic:
            return "metres east of the UEs' middle", "metres north"
        return "x (m)", "y (m)"

    @property
    def colour_range(self) -> tuple[float, float]:
        """From a round number below the lowest quality up to 1, so that differences show."""
        shown = self.quality[self.quality > 0]
        return min(float(np.floor(10 * shown.min(initial=1)) / 10), 0.9), 1.0


def _details(row: Details, has_cost: bool) -> Details:
    keys = _OF_UE.split() + ["energy_j"] * int(has_cost)
    if row["server"] is None:
        keys = ["name", "server"]
    return {key: row[key] for key in [*keys, *filter(row.get, _IF_ANY)] if key in row}


def _within(places: np.ndarray, low: np.ndarray, high: np.ndarray) -> Bool[np.ndarray, " place"]:
    return np.asarray(((places >= low) & (places <= high)).all(1))
