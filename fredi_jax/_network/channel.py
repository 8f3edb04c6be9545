"""The gains of a scenario: those that are given, and the rest from places and path loss."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._network.fields import AMOUNT, DEFAULTS, Roster, Rule, checked, listing
from fredi_jax._network.places import Places, check_together

_NEAREST_M = 1.0  # the path-loss law starts here, so anything closer counts as this far
_BLOCK_PAIRS = 2**16

_RULES = {
    "gain_db_at_1m": Rule(lambda x: np.abs(x) <= 1000, "from -1000 to 1000 dB"),
    "path_loss_exponent": Rule(lambda x: (x > 0) & (x <= 10), "above 0 and at most 10, often 2-4"),
    "eavesdropper_distance_m": AMOUNT,
}


def checked_channel(channel: Mapping[str, Any] | None) -> dict[str, float] | None:
    """The keys of `[channel]`, with their defaults."""
    if channel is None:
        return None
    if not isinstance(channel, Mapping):
        raise InputError(f"channel must be a dict with any of the keys {', '.join(_RULES)}.")
    for key in channel:
        check_choice("key of the channel", key, _RULES)
    values = {key: channel.get(key, DEFAULTS.get(key)) for key in _RULES}
    return {
        key: float(checked(key, value, _RULES[key]))
        for key, value in values.items()
        if value is not None or key in DEFAULTS
    }


def path_gain_db(distance_m: Any, channel: Mapping[str, float] = DEFAULTS) -> np.ndarray:
    """The mean gain over a distance. An unknown distance is out of reach."""
    decades = np.log10(np.maximum(distance_m, _NEAREST_M))
    gain = channel["gain_db_at_1m"] - 10 * channel["path_loss_exponent"] * decades
    return np.where(np.isnan(gain), -np.inf, gain)


@dataclass(frozen=True, eq=False)
class Gains:
    """Gains on demand, so that a network of places needs no table of all its pairs.

    `given_db` and `given_leak_db` are NaN where they leave a gain to the `channel`.
    """

    given_db: Float[np.ndarray, "ue server"]
    given_leak_db: Float[np.ndarray, " ue"]
    channel: dict[str, float] | None
    ues: Places
    servers: Places
    eavesdroppers: Places

    def to_servers(self, ue: np.ndarray, server: np.ndarray) -> np.ndarray:
        """The gains in dB between these UEs and servers. The indices broadcast."""
        given = self.given_db[ue, server]
        if self.channel is None:
            return given
        modelled = path_gain_db(self.ues.distance_m(ue, self.servers, server), self.channel)
        return np.where(np.isnan(given), modelled, given)

    @cached_property
    def to_eavesdroppers(self) -> Float[np.ndarray, "ue eavesdropper"]:
        """Gains in dB, strongest first. A given gain stands for all of a UE's eavesdroppers."""
        if self.channel is None:
            return self.given_leak_db[:, None]
        ue, listener = np.ogrid[: len(self.ues.points), : len(self.eavesdroppers.points)]
        distances = self.ues.distance_m(ue, self.eavesdroppers, listener)
        if "eavesdropper_distance_m" in self.channel or not listener.size:
            own = np.full(ue.shape, self.channel.get("eavesdropper_distance_m", np.inf))
            distances = np.hstack([distances, own])
        gains = path_gain_db(np.sort(distances), self.channel)
        given = ~np.isnan(self.given_leak_db)
        gains[given], gains[given, 0] = -np.inf, self.given_leak_db[given]
        return gains

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """All pairs, a few UEs at a time, as a column of UEs and a row of servers."""
        ues, servers = self.given_db.shape
        stride = max(_BLOCK_PAIRS // servers, 1)
        for start in range(0, ues, stride):
            yield np.arange(start, min(start + stride, ues))[:, None], np.arange(servers)

    def check(self, ues: Roster, servers: Roster, eavesdroppers: Roster) -> None:
        """Refuse places that do not fit together, and a missing one that the channel needs."""
        check_together(ues, self.ues, "server", self.servers)
        check_together(servers, self.servers, "UE", self.ues)
        check_together(eavesdroppers, self.eavesdroppers, "UE", self.ues)
        listeners = len(self.eavesdroppers.points)
        if not self.eavesdroppers.known.all():
            raise InputError("Every eavesdropper needs latitude and longitude, or position_m.")
        if self.channel is None:
            if listeners:
                raise InputError("Eavesdroppers with places need a [channel]. Add one.")
            return
        for axis, places, given in (
            (ues, self.ues, self.given_db),
            (servers, self.servers, self.given_db.T),
        ):
            unplaced = np.flatnonzero(~places.known).tolist()
            if lost := [at for at in unplaced if np.isnan(given[at]).all()]:
                raise InputError(
                    f"There is neither a place nor a gain_db for "
                    f"{listing(axis.kind, axis.names, lost)}. Add latitude and longitude, or "
                    "position_m."
                )
        if listeners and (exposed := ~self.ues.known & np.isnan(self.given_leak_db)).any():
            raise InputError(
                f"The distance of the eavesdroppers from "
                f"{listing('UE', ues.names, np.flatnonzero(exposed))} is unknown. Add a place, "
                "or eavesdropper_gain_db."
            )
