"""Images as a run's network is shown them: as they are, or as the change in each frame."""

import logging
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import cast

import numpy as np
from PIL import Image

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, listed
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Images
from fredi_jax.runtime.device.arrays import Arrays
from fredi_jax.training._runs.record import Record
from fredi_jax.training._views import changes, frame_interval

_log = logging.getLogger(__name__)

Source = Images | Arrays
BySize = dict[int, np.ndarray]

_OTHER_RATE = 2.2  # times as many frames a second, or as few; 25 for 12.5 or 30 for 60 will pass


def check_suits(record: Record, images: Source) -> None:
    """Refuse or warn of images in which the run's change view cannot see what it learned."""
    if record.view == "change":
        check_frames(images)
        check_rate(record, frame_interval(images.sequences, images.times), "Give --fps {:.3g}")


def check_rate(record: Record, interval_s: float | None, to_thin: str) -> None:
    """Warn of frames at another rate than training's. `to_thin` says how to get a lower one."""
    trained_s = record.corpus.frame_interval_s
    if trained_s and interval_s and not 1 / _OTHER_RATE <= interval_s / trained_s <= _OTHER_RATE:
        _log.warning(
            "This model learned what changes between frames that are %.3g s apart, but these are "
            "%.3g s apart, so it may see too %s. %s, or train at this rate.",
            *(trained_s, interval_s, "little" if interval_s < trained_s else "much"),
            to_thin.format(1 / trained_s) if interval_s < trained_s else "Take more frames",
        )


def check_frames(images: Source) -> None:
    """Refuse pictures that follow no others, as there is no change to be seen in them."""
    lengths = Counter(images.sequences or images.names)
    alone = [name for name, length in lengths.items() if length == 1]
    if len(alone) < len(lengths):
        if alone:
            _log.warning(
                "This model looks for what changed, so it sees nothing in %s without other "
                "frames: %s.",
                *(counted(len(alone), "picture"), listed(alone)),
            )
        return
    if len(images) == 1:
        cause = "a lone picture shows no change"
        remedy = "Give a video or a folder of frames, or live frames to runtime.Camera"
    else:
        cause = f"nothing says that these {len(images):,} pictures follow one another"
        remedy = "If each folder holds the frames of one camera, add --sequences folder"
    raise InputError(
        f"{images.source}: this model looks for what changed since earlier frames, and {cause}. "
        f"{remedy}. For single pictures, train with --view picture."
    )


def shown(record: Record, images: Source, in_view: bool = False) -> Iterator[tuple[int, BySize]]:
    """Each readable image's index, and what the run's network sees of it.

    Images that are `in_view` are taken as they are, also by a run that looks at the change.
    """
    if record.view == "picture" or in_view:
        return ((frame.index, frame.pixels) for frame in images.frames(partial(at_sizes, record)))
    frames = changes(cast(Images, images), record.view_size)
    return ((frame.index, at_sizes(record, frame.pixels)) for frame in frames)


def at_sizes(record: Record, pixels: Image.Image | np.ndarray) -> BySize:
    """RGB bytes at each size of the run's exits. The picture itself may be too large to keep."""
    sizes = dict.fromkeys(size for size, _ in record.exits)
    if isinstance(pixels, np.ndarray) and [pixels.shape[:2]] == [(size, size) for size in sizes]:
        return {len(pixels): pixels}
    picture = as_picture(pixels)
    return {size: resize(picture, size) for size in sizes}


def as_picture(pixels: Image.Image | np.ndarray) -> Image.Image:
    return Image.fromarray(pixels) if isinstance(pixels, np.ndarray) else pixels
