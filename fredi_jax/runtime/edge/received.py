"""`Received`: the events at a server, as the backbone's last feature maps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Int

from fredi_jax._base.display import html_table
from fredi_jax._base.progress import track
from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import MapStore, Offload
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.training._runs.run import Run

BATCH = 32


class Store:
    """The last stage's feature maps of offloads, in `maps`.

    A map's height and width depend on the size of the exit that it came from.
    """

    def __init__(self, run: Run) -> None:
        self._run, self.backbone, self.maps = run, compiled(run).backbone, MapStore(np.float32)

    def add(self, offloads: Sequence[Offload]) -> Int[np.ndarray, " offload"]:
        """Resume the backbone from each offload, and return the rows of the results."""
        rows = np.zeros(len(offloads), np.int64)
        for index, features in track(self._resumed(offloads), "Resuming", len(rows)):
            rows[index] = self.maps.append(np.asarray(features))
        return rows

    def _resumed(self, offloads: Sequence[Offload]) -> Iterator[tuple[int, Any]]:
        stages, unfinished = compiled(self._run).by_stage, dict[int, list[tuple[int, int]]]()
        for index, offload in enumerate(offloads):
            size, done = self._run.exits[offload.exit]
            if done == stages.exits:
                yield index, offload.restored()
            else:
                unfinished.setdefault(size, []).append((index, done))
        for same_size in unfinished.values():  # only these can share a batch
            arrivals = ((index, done, offloads[index].restored()) for index, done in same_size)
            for departure in flow(stages, arrivals, len(same_size), lambda margin: False):
                yield departure.image, departure.features


@dataclass(frozen=True, eq=False, repr=False)
class Received:
    """Offloaded events that have been through the rest of the backbone.

    `EdgeClassifier.receive` makes them. Every classifier of the same run can use them.

    Attributes:
        images: each event's index in its screening.
        classes: each event's true class, or "" if it is unknown.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> classifier = runtime.EdgeClassifier(run, head="classical")
        >>> events = classifier.receive(runtime.screen(run, photos, 0, 0))  # all are offloaded
        >>> events, events.take(events.classes == "fire")
        (<Received: 30 events>, <Received: 10 events>)
    """

    images: Int[np.ndarray, " event"]
    classes: np.ndarray
    _rows: Int[np.ndarray, " event"]
    _store: Store

    def __len__(self) -> int:
        return len(self.images)

    def take(self, events: Any) -> Self:
        """Pick some events, such as those of one server.

        Args:
            events: indices, a mask or a slice.

        Returns:
            Those events.
        """
        picked = np.arange(len(self))[events]
        return replace(
            self, images=self.images[picked], classes=self.classes[picked], _rows=self._rows[picked]
        )

    def _batches(self, order: np.ndarray) -> list[list[int]]:
        """The events of `order`, up to `BATCH` at a time and each time with maps of one shape."""
        batches: list[list[int]] = []
        filling: dict[tuple[int, ...], list[int]] = {}
        for event, row in zip(order.tolist(), self._rows[order].tolist(), strict=True):
            shape = self._store.maps.shapes[row]
            if shape not in filling or len(filling[shape]) == BATCH:
                batches.append([])
                filling[shape] = batches[-1]
            filling[shape].append(event)
        return batches

    def _maps(self, events: np.ndarray) -> np.ndarray:
        return np.stack([self._store.maps[row] for row in self._rows[events]])

    def _repr_html_(self) -> str:
        kinds, counts = np.unique(self.classes, return_counts=True)
        return html_table({"class": kinds, "events": counts}, f"{len(self):,} received events")

    def __repr__(self) -> str:
        return f"<Received: {len(self)} events>"
