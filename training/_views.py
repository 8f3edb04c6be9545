"""Images as a run's network sees them, by random access. This module imports no JAX."""

import math
import os
import statistics
import tempfile
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import partial
from itertools import repeat, starmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from PIL import Image

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Frame, Images
from fredi_jax.models._change import Continuity, View, no_background, see_change

_IN_MEMORY_BYTES = 2**28  # of one array
_MEASURED_FRAMES = 9


@dataclass(frozen=True)
class _Stored(Images):
    """Images whose keys are rows of stored pixels."""

    def picture(self, index: int) -> Image.Image:
        return Image.fromarray(np.asarray(self.read(self.keys[index])))


def has_sequences(images: Images) -> bool:
    """Whether any frame follows another."""
    return len(set(images.sequences or images.names)) < len(images)


def restarts(sequences: Sequence[str], times: Iterable[float] | None) -> np.ndarray:
    """Whether each frame begins its sequence or follows a long gap."""
    frames = zip(sequences, repeat(None) if times is None else times, strict=False)
    return np.array(list(starmap(partial(Continuity().breaks, ()), frames)), bool)


def frame_interval(sequences: Sequence[str] | None, times: Sequence[float] | None) -> float | None:
    """The median of the seconds from a frame to the next, if they are known."""
    if not sequences or not times:
        return None
    steps = np.diff(times)[np.array(sequences[1:]) == np.array(sequences[:-1])]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def frame_shape(images: Images) -> tuple[int, int] | None:
    """The commonest height and width among the first frames of some sequences, if there are any."""
    if not has_sequences(images):
        return None
    firsts = np.flatnonzero(restarts(images.sequences or (), None)).tolist()
    some = firsts[:: math.ceil(len(firsts) / _MEASURED_FRAMES)]
    width, height = statistics.mode(images.picture(index).size for index in some)
    return height, width


def labels_to_learn(images: Images, critical: Sequence[str], view: View) -> np.ndarray:
    """The images' labels, but a frame that starts the background is normal in the change view.

    It is plain grey whatever is in it. If the first frames of critical clips taught that grey is
    critical, every stream would begin with an alarm.
    """
    labels = images.labels(critical)
    if view == "picture":
        return labels
    later = labels * ~restarts(images.sequences or images.names, images.times)
    return later if later.any() else labels


def in_view(
    images: Images,
    view: View,
    size: int,
    kept: Sequence[int] | None = None,
    *,
    shuffled: bool = False,
) -> Images:
    """The pictures themselves, or each one's change against the background of its sequence.

    Args:
        images: readable ones, with whole sequences in order.
        size: at which the change is taken. It waits in memory or a temporary file.
        kept: the ascending indices of the images to give. The others still feed the background.
        shuffled: they will be read out of order. A video is slow at that, so the pictures of
            sequences are then stored too.
    """
    chosen = images if kept is None else images.take(kept)
    if view == "picture" and not (shuffled and has_sequences(images)):
        return chosen
    rows = {index: row for row, index in enumerate(range(len(images)) if kept is None else kept)}
    stored = spooled((len(rows), size, size, 3), np.uint8)
    frames = (
        changes(images, size) if view == "change" else images.frames(partial(resize, size=size))
    )
    for frame in track(frames, "Frames", len(images)):
        if frame.index in rows:
            stored[rows.pop(frame.index)] = frame.pixels
    if rows:
        raise InputError(f"{images.source}: {images.names[min(rows)]} cannot be read.")
    same: dict[str, Any] = {field.name: getattr(chosen, field.name) for field in fields(Images)}
    same.update(keys=range(len(stored)), read=stored.__getitem__)
    return _Stored(**same)


class Background:
    """A camera's running background. Its `value` is None before a first frame."""

    def __init__(self) -> None:
        self.value: np.ndarray | None = None
        self._continuity = Continuity()

    def expect(self, shape: tuple[int, ...], sequence: Hashable, time: float | None) -> None:
        """Forget the background, unless a frame like this continues the ones before."""
        if self._continuity.breaks(shape, sequence, time):
            self.value = None

    def change(self, frame: np.ndarray) -> np.ndarray:
        """The change in square RGB bytes, which then join the background."""
        before = no_background(len(frame)) if self.value is None else self.value
        change, self.value = see_change(frame, before)
        return change


def changes(images: Images, size: int) -> Iterator[Frame[np.ndarray]]:
    """The frames in order, each as its change at this `size`. Few are in memory at a time."""
    background = Background()
    for frame in images.frames(lambda picture: (picture.size, resize(picture, size))):
        shape, pixels = frame.pixels
        background.expect(shape, frame.sequence, frame.time)
        yield frame._replace(pixels=background.change(pixels))


def spooled(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """An array to fill: in memory, or if it is large in a temporary file."""
    row = np.dtype(dtype).itemsize * math.prod(shape[1:])
    if shape[0] * row <= _IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # The space is taken now, so that a full disk is an error here and no crash later.
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, shape[0] * row)
            else:
                file.writelines([bytes(row)] * shape[0])
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: there is no room for {shape[0] * row / 1e9:.1f} GB of "
                f"frames or features ({error.strerror}). Set TMPDIR to a larger disk, or take "
                "smaller sizes or, with --fps, fewer frames."
            ) from error
        return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
