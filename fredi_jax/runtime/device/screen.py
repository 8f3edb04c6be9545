"""`screen`: a trained model on a device, stopping each image at its exit."""

import logging
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from PIL import Image

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.progress import track
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Images, streamed
from fredi_jax._images.layout import checked_split
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax._search.rule import checked_pair, to_margin
from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import Offload
from fredi_jax.runtime.device.screening import Screening
from fredi_jax.runtime.device.stages import stages_of
from fredi_jax.training._run import Run, as_run

_log = logging.getLogger(__name__)
_DECODED_TOGETHER = 8

Pixels = np.ndarray | InputError  # an image at the model's size, or why there is none


def screen(
    run: Run | PathLike,
    images: PathLike | ArrayLike | Sequence[Any],
    low: float,
    high: float,
    *,
    margins: bool = False,
    split: str = "test",
    payload_bits: float = DEFAULTS["payload_bits"],
) -> Screening:
    """Run a model stage by stage, and stop each image at the exit that `decide` gives it.

    Pass the same `Run` to later calls: it keeps the compiled stages.

    Args:
        run: a `Run` or its folder.
        images: an image file, a folder or zip with or without class folders, or `tfds:NAME`; or
            RGB bytes of any size, as one [height, width, 3] array or several.
        low, high: the thresholds, as probabilities or, with `margins`, as margins.
        split: the split folder to take, if there are any.
        payload_bits: the scenario's payload, which each offload is compared with.
    """
    pair = checked_pair(low, high, margins)
    if not (isinstance(payload_bits, numbers.Real) and 0 < payload_bits < math.inf):
        raise InputError(f"payload_bits must be a positive number, but is {payload_bits}.")
    split = checked_split(split)
    run = as_run(run)
    low, high = pair if margins else to_margin(pair)
    if isinstance(images, str | os.PathLike):
        source = choose_split(open_splits(images), split)
        return screen_images(run, source, low, high, payload_bits)
    arrays = _checked_arrays(images)
    pixels = (_resized(array, run.recipe.size) for array in arrays)
    names = list(map(str, range(len(arrays))))
    return _screen(run, pixels, names, [""] * len(names), low, high, payload_bits)


def screen_images(
    run: Run, images: Images, low: float, high: float, payload_bits: float
) -> Screening:
    """`screen` for an open source, with margins as thresholds."""
    pixels = _decoded(images, run.recipe.size)
    return _screen(run, pixels, images.names, images.classes, low, high, payload_bits)


def backbone_of(run: Run) -> str:
    """What two runs must share for one to resume from the other's feature maps."""
    return f"{run.recipe.model} at {run.recipe.size} px, weights {stages_of(run.model).digest[:16]}"


def _screen(
    run: Run,
    pixels: Iterable[Pixels],
    names: Sequence[str],
    classes: Sequence[str],
    low: float,
    high: float,
    payload_bits: float,
) -> Screening:
    kept: list[int] = []
    faults: dict[str, InputError] = {}

    def arrivals() -> Iterator[tuple[int, int, np.ndarray]]:
        for index, found in enumerate(track(pixels, "Screening", len(names))):
            if isinstance(found, InputError):
                faults[names[index]] = found
                if len(faults) == len(names):
                    raise InputError(f"No image can be read. {found}")
                _log.warning("Skipped %s", found)
            else:
                kept.append(index)
                yield len(kept) - 1, 0, found

    exits, margins, offloads = np.zeros(len(names), np.int64), np.zeros(len(names)), {}
    departures = flow(
        stages_of(run.model), arrivals(), len(names), lambda margin: not low < margin < high
    )
    for image, exit, margin, features in departures:
        exits[image], margins[image] = exit, margin
        if margin >= high and margin > low:
            offloads[image] = Offload.of(exit, features)
    return Screening(
        names=tuple(names[index] for index in kept),
        classes=tuple(classes[index] for index in kept),
        skipped=tuple(faults),
        exit=exits[: len(kept)],
        margin=margins[: len(kept)],
        macs=run.macs,
        payload_bits=float(payload_bits),
        _offloads=dict(sorted(offloads.items())),
        _backbone=backbone_of(run),
    )


def _decoded(images: Images, size: int) -> Iterator[Pixels]:
    def decode(index: int) -> Pixels:
        try:
            return resize(images.picture(index), size)
        except InputError as error:
            return error

    chunks = images.chunks(_DECODED_TOGETHER)
    for chunk in streamed(lambda indices: list(map(decode, indices)), chunks):
        yield from chunk


def _checked_arrays(images: Any) -> list[np.ndarray]:
    """One array for each image."""
    wanted = "Give a path, or RGB values from 0 to 255 as [height, width, 3] integers"
    try:
        several = len(images) == 0 or np.ndim(images[0]) != 2
        every = images if isinstance(images, Sequence) else np.asarray(images)
        arrays = list(map(np.asarray, every if several else [every]))
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"These are no images ({error}). {wanted}.") from error
    if not arrays:
        raise InputError(f"There are no images. {wanted}.")
    for index, array in enumerate(arrays):
        if array.shape[2:] != (3,) or not array.size or array.dtype.kind not in "iu":
            raise InputError(f"Image {index} is {array.dtype} {list(array.shape)}. {wanted}.")
        if array.dtype != np.uint8 and not 0 <= array.min() <= array.max() <= 255:
            raise InputError(f"Image {index} runs from {array.min()} to {array.max()}. {wanted}.")
    return arrays


def _resized(array: np.ndarray, size: int) -> np.ndarray:
    array = array.astype(np.uint8, copy=False)
    return array if array.shape[:2] == (size, size) else resize(Image.fromarray(array), size)
