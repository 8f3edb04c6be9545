"""What becomes of a scenario's given gains when its places or its channel change."""

import dataclasses
import logging
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax._base.text import counted
from fredi_jax._network.channel import Gains, checked_channel
from fredi_jax._network.places import Places

# The arguments of `Scenario` that gains depend on.
GEOMETRY = {"channel"} | {
    whose + key
    for whose in ("", "server_", "eavesdropper_")
    for key in ("latitude", "longitude", "position_m")
}
EAVESDROPPER_M = 160.0
_ROUNDING_M = 0.01  # drawn places are kept to the millimetre

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Drawn:
    """How a drawn network's gains came about: each is a path loss, plus the link's own fading.

    Attributes:
        reach: how many of the nearest servers a UE reaches; None is all.
        eavesdropper_position_m: that of the one eavesdropper; None is one at 160 m from each UE.
        channel: the channel that the path losses follow; None is the default one.
    """

    reach: int | None = None
    eavesdropper_position_m: tuple[float, float] | None = None
    channel: Mapping[str, float] | None = None

    def follow(self, old: Gains, new: Gains, given: Collection[str]) -> dict[str, Any]:
        """The gains that are not `given`, at the new places and with the old fading."""
        before, after = self._means(old, self.channel), self._means(new, new.channel)
        gains = {}
        if "gain_db" not in given:
            gains["gain_db"] = self._to_servers(old.given_db, before, after)
        if "eavesdropper_gain_db" not in given:
            shift = after.to_eavesdroppers[:, 0] - before.to_eavesdroppers[:, 0]
            gains["eavesdropper_gain_db"] = old.given_leak_db + shift
        return gains

    def _means(self, gains: Gains, channel: Mapping[str, float] | None) -> Gains:
        """The gains without fading. An eavesdropper of the user's replaces the drawn one."""
        law, listeners = checked_channel(channel or {}) or {}, gains.eavesdroppers
        if "eavesdropper_distance_m" not in law and not len(listeners.points):
            if self.eavesdropper_position_m is None:
                law["eavesdropper_distance_m"] = EAVESDROPPER_M
            else:
                listeners = Places(np.array([self.eavesdropper_position_m]), geographic=False)
        unknown = np.broadcast_to(np.nan, gains.given_db.shape)
        return Gains(unknown, unknown[:, 0], law, gains.ues, gains.servers, listeners)

    def _to_servers(
        self, gain_db: Float[np.ndarray, "ue server"], before: Gains, after: Gains
    ) -> Float[np.ndarray, "ue server"]:
        ue, server = np.ogrid[: len(gain_db), : gain_db.shape[1]]
        old, new = before.to_servers(ue, server), after.to_servers(ue, server)
        moved = gain_db + (new - old)
        if self.reach is None or self.reach >= gain_db.shape[1]:
            return moved
        # A server that comes into reach takes over the fading of one that leaves it.
        had = np.isfinite(gain_db)
        old_m, new_m = (x.ues.distance_m(ue, x.servers, server) for x in (before, after))
        has = np.zeros_like(had)
        has[ue, np.argsort(np.where(had, new_m - _ROUNDING_M, new_m))[:, : self.reach]] = True
        # A UE whose links the user has changed keeps them.
        farthest = np.where(had, old_m, 0).max(1, keepdims=True) - _ROUNDING_M
        as_drawn = (had.sum(1) == self.reach) & (had | (old_m >= farthest)).all(1)
        left, entered = (x & as_drawn[:, None] for x in (had & ~has, has & ~had))
        moved[entered], moved[left] = gain_db[left] - old[left] + new[entered], -np.inf
        return moved


def is_planar(gains: Gains) -> bool:
    """Whether every UE and server has a position in metres, as in a drawn network."""
    return all(not x.geographic and x.known.all() for x in (gains.ues, gains.servers))


def _moved(old: Places, new: Places) -> Bool[np.ndarray, " place"]:
    if old.points.shape != new.points.shape:
        return np.zeros(len(new.points), bool)
    return old.known & new.known & (old.points != new.points).any(1)


def warn_of_fixed_gains(old: Gains, new: Gains, changes: Mapping[str, Any]) -> None:
    """Say so where `changes` to places or the channel cannot reach a gain, since it is given."""
    ues, servers = _moved(old.ues, new.ues), _moved(old.servers, new.servers)
    distances = [(x.channel or {}).get("eavesdropper_distance_m") for x in (old, new)]
    if "gain_db" not in changes:
        fixed = np.isfinite(new.given_db)
        recast = new.channel not in (None, old.channel) and not np.isnan(new.given_db).any()
        recast &= distances[0] == distances[1]
        _warn("gain_db", int((fixed & (ues[:, None] | servers | recast)).sum()))
    if "eavesdropper_gain_db" not in changes:
        listeners = not np.array_equal(old.eavesdroppers.points, new.eavesdroppers.points)
        others = listeners or distances[1] not in (None, distances[0])
        fixed = np.isfinite(new.given_leak_db) & ues | ~np.isnan(new.given_leak_db) & others
        _warn("eavesdropper_gain_db", int(fixed.sum()))


def _warn(key: str, gains: int) -> None:
    if gains:
        _log.warning(
            "%s is given for %s, and does not follow the new places or channel. To compute it from "
            "them, also replace %s with None, and have a channel.",
            *(key, counted(gains, "link"), key),
        )


def warn_of_lost_eavesdropper(old: Mapping[str, float] | None, new: Any) -> None:
    """A new channel replaces the whole old one, and easily leaves the eavesdropper out."""
    key = "eavesdropper_distance_m"
    if old and key in old and new is not None and key not in new:
        _log.warning(
            "The new channel drops %s = %g. To keep it, give scenario.channel | {...}.",
            *(key, old[key]),
        )
