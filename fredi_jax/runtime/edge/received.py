"""`Received`: the events at a server, as the backbone's last feature maps."""

import tempfile
import weakref
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.display import html_table
from fredi_jax._base.progress import track
from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import Offload
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.training._runs.run import Run


def resume(run: Run, offloads: Sequence[Offload]) -> Iterator[tuple[int, np.ndarray]]:
    """Each offload's index with the last stage's feature map, in no particular order."""
    stages, unfinished = compiled(run).by_stage, dict[int, list[tuple[int, int]]]()
    for index, offload in enumerate(offloads):
        size, done = run.exits[offload.exit]
        if done == stages.exits:
            yield index, offload.restored()
        else:
            unfinished.setdefault(size, []).append((index, done))
    for same_size in unfinished.values():  # only these can share a batch
        arrivals = ((index, done, offloads[index].restored()) for index, done in same_size)
        for departure in flow(stages, arrivals, len(same_size), lambda margin: False):
            yield departure.image, np.asarray(departure.features)


class Store:
    """Resumed feature maps in a temporary file, so that their number is not bound by memory.

    A map's height and width depend on the size of the exit that it came from.
    """

    def __init__(self, run: Run) -> None:
        self.backbone = compiled(run).backbone
        self._run = run
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._starts = [0]
        self.shapes: list[tuple[int, ...]] = []

    def add(self, offloads: Sequence[Offload]) -> Int[np.ndarray, " offload"]:
        """Resume the backbone from each offload, and return the rows of the results."""
        rows = np.zeros(len(offloads), np.int64)
        for index, features in track(resume(self._run, offloads), "Resuming", len(rows)):
            self._file.seek(self._starts[-1])
            self._file.write(features.astype(np.float32, copy=False).tobytes())
            rows[index] = len(self.shapes)
            self._starts.append(self._file.tell())
            self.shapes.append(features.shape)
        return rows

    def read(
        self, rows: Int[np.ndarray, " event"]
    ) -> Float[np.ndarray, "event height width channel"]:
        """The maps in `rows`, which must have one shape."""
        maps = np.empty((len(rows), *self.shapes[rows[0]]), np.float32)
        for row, features in zip(rows.tolist(), maps, strict=True):
            self._file.seek(self._starts[row])
            self._file.readinto(features.data)
        return maps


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

    @classmethod
    def _joined(cls, parts: Sequence[Self]) -> Self:
        """The events of all `parts`, which share a store."""
        columns = ([part.images, part.classes, part._rows] for part in parts)
        images, classes, rows = map(np.concatenate, zip(*columns, strict=True))
        return cls(images, classes, rows, parts[0]._store)

    def _batches(self, order: np.ndarray, length: int) -> list[np.ndarray]:
        """The events of `order`, up to `length` at a time and each time with maps of one shape."""
        batches: list[list[int]] = []
        filling: dict[tuple[int, ...], list[int]] = {}
        for event, row in zip(order.tolist(), self._rows[order].tolist(), strict=True):
            shape = self._store.shapes[row]
            if shape not in filling or len(filling[shape]) == length:
                batches.append([])
                filling[shape] = batches[-1]
            filling[shape].append(event)
        return list(map(np.array, batches))

    def _maps(self, events: np.ndarray) -> np.ndarray:
        return self._store.read(self._rows[events])

    def _repr_html_(self) -> str:
        kinds, counts = np.unique(self.classes, return_counts=True)
        return html_table({"class": kinds, "events": counts}, f"{len(self):,} received events")

    def __repr__(self) -> str:
        return f"<Received: {len(self)} events>"
