"""Images that a program holds in memory."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageOps

from fredi_jax._base.errors import InputError
from fredi_jax._images import depth
from fredi_jax._images.images import Frame, streamed
from fredi_jax._images.reading import PixelRange

_log = logging.getLogger(__name__)
_WANTED = "Give a path, or RGB values from 0 to 255 as [height, width, 3] integers"
_LOADED_TOGETHER = 8


class Arrays:
    """One array or several, with as much of `Images` as screening needs."""

    source = "images"
    times = None

    def __init__(self, images: Any, pixel_range: PixelRange | None, as_frames: bool) -> None:
        self._arrays, self._pixel_range = _checked(images, pixel_range), pixel_range
        first = self._arrays[0]
        deep = pixel_range is not None and first.dtype != np.uint8
        if deep and (fault := depth.lost_contrast(first, pixel_range)):
            _log.warning("Image 0 %s", fault)
        self.names, self.classes = list(map(str, range(len(self)))), [""] * len(self)
        self.sequences = ["frames"] * len(self) if as_frames else None

    def __len__(self) -> int:
        return len(self._arrays)

    def picture(self, index: int) -> np.ndarray | Image.Image:
        """RGB bytes. Frames come as Pillow's images, which the change view starts from."""
        pixels = _as_rgb_bytes(self._arrays[index], self._pixel_range)
        return Image.fromarray(pixels) if self.sequences else pixels

    def frames(self, prepare: Callable[[Any], Any]) -> Iterator[Frame[Any]]:
        """As `Images.frames`. A single array is spared the threads."""

        def prepared(indices: range) -> list[Frame[Any]]:
            return [Frame(i, None, None, prepare(self.picture(i))) for i in indices]

        every = range(len(self))
        length = min(_LOADED_TOGETHER, -(-len(self) // (os.cpu_count() or 1)))
        chunks = (every[start : start + length] for start in every[::length])
        for chunk in (streamed if len(self) > 1 else map)(prepared, chunks):
            yield from chunk


def one_frame(frame: Any, pixel_range: PixelRange | None) -> np.ndarray:
    """An array or a Pillow image as upright RGB bytes."""
    if isinstance(frame, Image.Image):
        upright = ImageOps.exif_transpose(frame)
        frame = upright if upright.mode.startswith(("I", "F")) else upright.convert("RGB")
    array = np.asarray(frame)
    if array.ndim == 2 and array.dtype == np.uint8:  # as from an infrared camera
        array = np.stack([array] * 3, axis=-1)
    _check(
        "The frame", array, pixel_range, "Give RGB bytes as [height, width, 3], or a Pillow image"
    )
    return _as_rgb_bytes(array, pixel_range)


def _checked(images: Any, pixel_range: PixelRange | None) -> list[np.ndarray]:
    """One array for each image. With a `pixel_range`, they may be deep, and then also grey."""
    try:
        first = np.shape(images[0]) if len(images) else (0, 0, 0)
        every = images if isinstance(images, Sequence) else np.asarray(images)
        grey_ones = pixel_range is not None and len(first) == 2 and first[1] != 3
        arrays = list(map(np.asarray, every if len(first) > 2 or grey_ones else [every]))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"These are no images ({error}). {_WANTED}.") from error
    if not arrays:
        raise InputError(f"There are no images. {_WANTED}.")
    for index, array in enumerate(arrays):
        _check(f"Image {index}", array, pixel_range, _WANTED)
    return arrays


def _check(name: str, array: np.ndarray, pixel_range: PixelRange | None, remedy: str) -> None:
    deep = pixel_range is not None and array.dtype != np.uint8
    shaped = array.shape[2:] == (3,) or (deep and array.ndim == 2)
    if not shaped or not array.size or array.dtype.kind not in ("iuf" if deep else "iu"):
        raise InputError(f"{name} is {array.dtype} {list(array.shape)}. {remedy}.")
    if not deep and array.dtype != np.uint8 and not 0 <= array.min() <= array.max() <= 255:
        raise InputError(f"{name} runs from {array.min()} to {array.max()}. {remedy}.")


def _as_rgb_bytes(array: np.ndarray, pixel_range: PixelRange | None) -> np.ndarray:
    """A checked array as a file with the same values would be decoded."""
    values = (
        depth.to_bytes(array, pixel_range) if pixel_range else array.astype(np.uint8, copy=False)
    )
    return values if values.ndim == 3 else np.stack([values] * 3, axis=-1)
