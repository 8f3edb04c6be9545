"""The devices and the servers of a simulation."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from fredi_jax._images.images import Images
from fredi_jax._network.scenario import Scenario
from fredi_jax.runtime.device.screen import screen_images
from fredi_jax.runtime.edge.classifier import EdgeClassifier
from fredi_jax.runtime.edge.cloud import averaged
from fredi_jax.runtime.edge.received import Received, Store
from fredi_jax.runtime.edge.schedule import Schedule
from fredi_jax.solvers import Plan
from fredi_jax.training import Run

_SCREENED_TOGETHER = 1024  # their int8 feature maps are in memory at once


class Screened(NamedTuple):
    """Each event's multiply-adds, its bytes to offload, and the row of its resumed features."""

    macs: Int[np.ndarray, " event"]
    bytes: Int[np.ndarray, " event"]
    row: Int[np.ndarray, " event"]


class Devices:
    """The UEs at their planned thresholds, on `images` that are in the run's view already.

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

    def screen(self, ues: np.ndarray, images: np.ndarray) -> Screened:
        """A UE that is refused or has no thresholds does not screen, and its figures stay 0."""
        found = np.zeros((len(ues), 3), np.int64)
        for pair, members in self._pairs.items():
            known, own = self._known[pair], np.isin(ues, members)
            new = np.unique(images[own][known[images[own], 0] == 0])
            for start in range(0, len(new), _SCREENED_TOGETHER):
                part = new[start : start + _SCREENED_TOGETHER]
                known[part] = self._screen_new(part, pair, members[0])
            found[own] = known[images[own]]
        return Screened(*found.T)

    def received(self, images: np.ndarray, rows: np.ndarray) -> Received:
        """Critical events as a server has them."""
        return Received(images, np.array(self._images.classes)[images], rows, self._store)

    def _screen_new(self, images: np.ndarray, pair: tuple[float, float], ue: int) -> np.ndarray:
        part, payload_bits = self._images.take(images), self._scenario.payload_bits[ue]
        result = screen_images(self._run, part, *pair, payload_bits, in_view=True)
        keys = list(zip(images.tolist(), result.exit.tolist(), strict=True))
        new = {keys[i]: one for i, one in result._offloads.items() if keys[i] not in self._rows}
        self._rows.update(zip(new, self._store.add([*new.values()]).tolist(), strict=True))
        rows = [self._rows.get(key, 0) for key in keys]
        return np.column_stack([result.macs[result.exit], result.bytes, rows])


class Servers:
    """The edge servers and their cloud. Between rounds, all have the classifier that it last sent.

    Attributes:
        rounds: for each so far, the period that it followed and the events of each server.
    """

    def __init__(self, classifier: EdgeClassifier, count: int, schedule: Schedule) -> None:
        self.classifier, self.rounds = classifier, list[dict[str, Any]]()
        self._count, self._schedule = count, schedule
        self._lessons: list[tuple[Received, np.ndarray]] = []

    def classify(
        self, events: Received, server: Int[np.ndarray, " event"], kept: Bool[np.ndarray, " event"]
    ) -> Int[np.ndarray, " event"]:
        """The class of each event. Its server trains on it in the next round if it is `kept`."""
        self._lessons.append((events.take(kept), server[kept]))
        return self.classifier.probabilities(events).argmax(1)

    def aggregate(self, period: int) -> None:
        """Hold the cloud round that follows `period`, which counts from 0."""
        parts, servers = zip(*self._lessons, strict=True)
        events, server = Received._joined(parts), np.concatenate(servers)
        learned = [events.take(server == own) for own in range(self._count)]
        schedule = replace(self._schedule, seed=self._schedule.seed + period)
        self.classifier = averaged(self.classifier, learned, schedule)
        self.rounds.append({"period": period + 1, "events": list(map(len, learned))})
        self._lessons = []
