"""The devices and the servers of a simulation, and the record of the events between them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._images.images import Images
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.runtime.device.screen import screen_images
from fredi_jax.runtime.edge.received import Received, Store
from fredi_jax.solvers import Plan
from fredi_jax.training import Run

_SCREENED_TOGETHER = 1024  # their int8 feature maps are in memory at once


@dataclass(frozen=True)
class Events:
    """What became of each event. Classes are indices into the edge classifier's; 0 is normal."""

    period: Int[np.ndarray, " event"]
    ue: Int[np.ndarray, " event"]
    image: Int[np.ndarray, " event"]
    truth: Int[np.ndarray, " event"]
    held_out: Bool[np.ndarray, " event"]
    macs: Int[np.ndarray, " event"]
    bytes: Int[np.ndarray, " event"]  # 0 unless the device declared it critical
    offloaded: Bool[np.ndarray, " event"]
    verdict: Int[np.ndarray, " event"]  # 0 unless a server said otherwise
    delay_s: Float[np.ndarray, " event"]
    outage: Bool[np.ndarray, " event"]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def take(self, chosen: np.ndarray) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))


class Devices:
    """The UEs at their planned thresholds.

    An image gives the same result whenever it meets the same thresholds, so that is computed once.
    So is the server's resumption of the backbone from one image at one exit.
    """

    def __init__(self, run: Run, images: Images, scenario: Scenario, plan: Plan) -> None:
        self._run, self._images, self._scenario = run, images, scenario
        self._pairs: dict[tuple[float, float], list[int]] = {}
        for ue in np.flatnonzero(~np.isnan(plan.margin_low)).tolist():
            self._pairs.setdefault((plan.margin_low[ue], plan.margin_high[ue]), []).append(ue)
        self._known = {pair: np.zeros((len(images), 3), np.int64) for pair in self._pairs}
        self._store = Store(run)
        self._rows: dict[tuple[int, int], int] = {}

    def screen(self, ues: np.ndarray, images: np.ndarray) -> Int[np.ndarray, "3 event"]:
        """Each event's MACs, its bytes to offload, and where those are, for `received`.

        A UE for which the plan found no thresholds does not screen, and all three stay 0.
        """
        found = np.zeros((len(ues), 3), np.int64)
        for pair, members in self._pairs.items():
            known, own = self._known[pair], np.isin(ues, members)
            new = np.unique(images[own][known[images[own], 0] == 0])
            for start in range(0, len(new), _SCREENED_TOGETHER):
                part = new[start : start + _SCREENED_TOGETHER]
                known[part] = self._screen_new(part, pair, members[0])
            found[own] = known[images[own]]
        return found.T

    def received(self, images: np.ndarray, rows: np.ndarray) -> Received:
        """Critical events as a server has them."""
        return Received(images, np.array(self._images.classes)[images], rows, self._store)

    def _screen_new(self, images: np.ndarray, pair: tuple[float, float], ue: int) -> np.ndarray:
        part, payload_bits = self._images.take(images), self._scenario.payload_bits[ue]
        result = screen_images(self._run, part, *pair, payload_bits)
        keys = list(zip(images.tolist(), result.exit.tolist(), strict=True))
        new = {keys[i]: one for i, one in result._offloads.items() if keys[i] not in self._rows}
        self._rows.update(zip(new, self._store.add([*new.values()]).tolist(), strict=True))
        rows = [self._rows.get(key, 0) for key in keys]
        return np.column_stack([result.macs[result.exit], result.bytes, rows])


def admit(scenario: Scenario, plan: Plan, critical: np.ndarray) -> Bool[np.ndarray, " event"]:
    """Of a period's events, UE after UE: the first critical ones that fit the UE's capacity."""
    exposed = scenario.server_security[plan.association] < scenario.security
    if exposed.any():
        name = scenario.ue_names[exposed.argmax()]
        raise RuntimeError(f"The plan sends UE {name!r} to a server below its security level.")
    streams = np.split(critical, np.cumsum(scenario.events)[:-1])
    places = np.concatenate(list(map(np.cumsum, streams)))
    return critical & (places <= np.repeat(whole(plan.capacity), scenario.events))
