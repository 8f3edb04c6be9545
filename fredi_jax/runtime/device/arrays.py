"""Images that a program holds in memory."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._images import depth
from fredi_jax._images.reading import PixelRange

_log = logging.getLogger(__name__)
_WANTED = "Give a path, or RGB values from 0 to 255 as [height, width, 3] integers"


def checked_arrays(images: Any, pixel_range: PixelRange | None) -> list[np.ndarray]:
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
        deep = pixel_range is not None and array.dtype != np.uint8
        shaped = array.shape[2:] == (3,) or (deep and array.ndim == 2)
        if not shaped or not array.size or array.dtype.kind not in ("iuf" if deep else "iu"):
            raise InputError(f"Image {index} is {array.dtype} {list(array.shape)}. {_WANTED}.")
        if not deep and array.dtype != np.uint8 and not 0 <= array.min() <= array.max() <= 255:
            raise InputError(f"Image {index} runs from {array.min()} to {array.max()}. {_WANTED}.")
    deep_one = pixel_range is not None and arrays[0].dtype != np.uint8
    if deep_one and (fault := depth.lost_contrast(arrays[0], pixel_range)):
        _log.warning("Image 0 %s", fault)
    return arrays


def as_rgb_bytes(array: np.ndarray, pixel_range: PixelRange | None) -> np.ndarray:
    """One of `checked_arrays` as a file with the same values would be decoded."""
    values = (
        depth.to_bytes(array, pixel_range) if pixel_range else array.astype(np.uint8, copy=False)
    )
    return values if values.ndim == 3 else np.stack([values] * 3, axis=-1)
