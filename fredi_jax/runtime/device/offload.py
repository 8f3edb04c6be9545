"""What a device sends to its server: one exit's feature map in int8."""

import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int8

LEVELS = 127
LEAST_SCALE = np.finfo(np.float32).tiny
SCALE_BYTES = 4  # sent beside each feature map

_IN_MEMORY_BYTES = 2**22


def is_unsure(margin: float, low: float, high: float) -> bool:
    """Whether an image goes on to the next exit."""
    return low < margin < high


def is_critical(margin: float, low: float, high: float) -> bool:
    """Whether an image that leaves with this margin is offloaded."""
    return margin >= high and margin > low


class Offload(NamedTuple):
    """The feature map at `exit` is `values * scale`, to within half of `scale`."""

    exit: int
    values: Int8[np.ndarray, "height width channel"]
    scale: np.float32

    @classmethod
    def of(cls, exit: int, features: Any) -> Self:
        """Quantise a feature map symmetrically, so that the largest magnitude becomes 127."""
        exact = np.asarray(features)
        scale = np.maximum(np.abs(exact).max() / np.float32(LEVELS), LEAST_SCALE)
        return cls(exit, np.rint(exact / scale).astype(np.int8), scale)

    def restored(self) -> Float[np.ndarray, "height width channel"]:
        """The feature map as the server sees it."""
        return self.values * self.scale

    def place(self, heads: Sequence[np.ndarray], offset: float) -> tuple[float, float] | None:
        """Where the exit's head scores highest: x and y as shares of the width and height.

        Args:
            heads: each exit's weight for each channel, if they are known.
            offset: where in its cell of the picture a feature is centred, from 0 to 1.
        """
        if not heads:
            return None
        shape = self.values.shape[:2]
        maps = self.values.reshape(-1, self.values.shape[2]).astype(np.float32)
        peak = np.unravel_index(np.einsum("pc,c->p", maps, heads[self.exit]).argmax(), shape)
        near = np.mgrid[
            tuple(slice(max(i - 1, 0), min(i + 2, n)) for i, n in zip(peak, shape, strict=True))
        ].reshape(2, -1)
        # A head may score highest just beside an object, so the most unusual neighbours draw it.
        deviations = self.values[tuple(near)] - np.einsum("pc->c", maps) / len(maps)
        centre = np.average(near, 1, np.square(deviations, dtype=float).sum(1) ** 2 + 1e-9)
        y, x = ((centre + offset) / shape).tolist()
        return x, y


class MapStore:
    """Arrays of one type and of any shapes, by the row that `append` gave each.

    Beyond a few MB they go to a temporary file, so that a long video does not fill the memory.
    """

    def __init__(self, dtype: type, maps: Iterable[np.ndarray] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._dtype, self._lock, self._starts = dtype, threading.Lock(), list[int]()
        self.shapes: list[tuple[int, ...]] = []
        for values in maps:
            self.append(values)

    def append(self, values: np.ndarray) -> int:
        self._starts.append(self._file.seek(0, os.SEEK_END))
        self._file.write(values.astype(self._dtype, copy=False).tobytes())
        self.shapes.append(values.shape)
        return len(self.shapes) - 1

    def __getitem__(self, row: int) -> np.ndarray:
        values: np.ndarray = np.empty(self.shapes[row], self._dtype)
        with self._lock:
            self._file.seek(self._starts[row])
            self._file.readinto(values.data)
        return values

    def __reduce__(self) -> tuple[type, tuple]:
        return MapStore, (self._dtype, [self[row] for row in range(len(self.shapes))])


class Verdict(NamedTuple):
    """Where an image left, its margin there, and its offload if it is critical."""

    exit: int
    margin: float
    offload: Offload | None
