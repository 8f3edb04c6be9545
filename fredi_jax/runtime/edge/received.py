"""`Received`: the events at a server, as the backbone's last feature maps."""

import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.progress import track
from fredi_jax.runtime.device.offload import Offload, resume
from fredi_jax.runtime.device.screen import backbone_of
from fredi_jax.runtime.device.stages import stages_of
from fredi_jax.training._run import Run


class Store:
    """Resumed feature maps in a temporary file, so that their number is not bound by memory."""

    def __init__(self, run: Run) -> None:
        self.backbone = backbone_of(run)
        self._stages = stages_of(run.model)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._count = 0
        self._shape: tuple[int, ...] = ()

    def add(self, offloads: Sequence[Offload]) -> Int[np.ndarray, " offload"]:
        """Resume the backbone from each offload, and return the rows of the results."""
        rows = np.zeros(len(offloads), np.int64)
        for index, features in track(resume(self._stages, offloads), "Resuming", len(rows)):
            self._file.seek(self._count * features.nbytes)
            self._file.write(features.tobytes())
            rows[index], self._shape = self._count, features.shape
            self._count += 1
        return rows

    def read(
        self, rows: Int[np.ndarray, " event"]
    ) -> Float[np.ndarray, "event height width channel"]:
        maps = np.empty((len(rows), *self._shape), np.float32)
        for row, features in zip(rows.tolist(), maps, strict=True):
            self._file.seek(row * features.nbytes)
            self._file.readinto(features.data)
        return maps


@dataclass(frozen=True, eq=False, repr=False)
class Received:
    """Offloaded events that have been through the rest of the backbone.

    `EdgeClassifier.receive` makes them. Every classifier of the same run can use them.

    Attributes:
        images: each event's index in its screening.
        classes: each event's true class, or "" if it is unknown.
    """

    images: Int[np.ndarray, " event"]
    classes: np.ndarray
    _rows: Int[np.ndarray, " event"]
    _store: Store

    def __len__(self) -> int:
        return len(self.images)

    def take(self, events: Any) -> Self:
        """The events picked by indices, a mask or a slice."""
        picked = np.arange(len(self))[events]
        return replace(
            self, images=self.images[picked], classes=self.classes[picked], _rows=self._rows[picked]
        )

    def _maps(self, events: np.ndarray) -> np.ndarray:
        return self._store.read(self._rows[events])

    def __repr__(self) -> str:
        return f"<Received: {len(self)} events>"
