"""What a device sends to its server: one exit's feature map in int8."""

import functools
import tempfile
import threading
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int8

LEVELS = 127
LEAST_SCALE = np.finfo(np.float32).tiny

_SCALE_BYTES = 4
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

    @property
    def bytes(self) -> int:
        """Its size on the link, the scale included."""
        return self.values.size + _SCALE_BYTES

    def restored(self) -> Float[np.ndarray, "height width channel"]:
        """The feature map as the server sees it."""
        return self.values * self.scale

    def place(self, heads: Sequence[np.ndarray]) -> tuple[float, float] | None:
        """Where the exit's head scores highest: x and y as shares of the width and height.

        `heads` has each exit's weight for each channel, if they are known.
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
        # Padded as in PyTorch, a strided layer centres each output on the first input of its cell.
        y, x = (centre / shape).tolist()
        return x, y


class Offloads(Mapping[int, Offload]):
    """Offloads by the index of their image, in that order.

    Beyond a few MB the maps go to a temporary file, so that a long video does not fill the memory.
    """

    def __init__(self, offloads: Mapping[int, Offload] | None = None) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self._starts: dict[int, int] = {}
        self.outlines: dict[int, Offload] = {}  # whose values have the true shape, and no memory
        for image, offload in (offloads or {}).items():
            self.add(image, offload)

    def add(self, image: int, offload: Offload) -> None:
        self._starts[image] = self._file.seek(0, 2)
        self._file.write(offload.values.tobytes())
        self.outlines[image] = offload._replace(values=_blank(offload.values.shape))

    def renumber(self, kept: np.ndarray) -> None:
        """Give each image its place among the sorted indices `kept`."""
        new = {image: int(kept.searchsorted(image)) for image in sorted(self._starts)}
        self._starts = {place: self._starts[image] for image, place in new.items()}
        self.outlines = {place: self.outlines[image] for image, place in new.items()}

    def __getitem__(self, image: int) -> Offload:
        outline = self.outlines[image]
        values = np.empty(outline.values.shape, np.int8)
        with self._lock:
            self._file.seek(self._starts[image])
            self._file.readinto(values.data)
        return outline._replace(values=values)

    def __iter__(self) -> Iterator[int]:
        return iter(self._starts)

    def __len__(self) -> int:
        return len(self._starts)

    def __reduce__(self) -> tuple[type, tuple[dict[int, Offload]]]:
        return Offloads, (dict(self),)


@functools.cache
def _blank(shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.int8(0), shape)


class Verdict(NamedTuple):
    """Where an image left, its margin there, and its offload if it is critical."""

    exit: int
    margin: float
    offload: Offload | None
