"""Images as a run's network is shown them: as they are, or as the change in each frame."""

import logging
from collections import Counter
from collections.abc import Hashable

import numpy as np
from PIL import Image

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, listed
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Images
from fredi_jax.models._change import Continuity, no_background, see_change
from fredi_jax.runtime.device.arrays import Arrays
from fredi_jax.training._runs.record import Record

_log = logging.getLogger(__name__)

Source = Images | Arrays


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


def at_sizes(record: Record, shown: Image.Image | np.ndarray) -> dict[int, np.ndarray]:
    """RGB bytes at each size of the run's exits. The picture itself may be too large to keep."""
    sizes = dict.fromkeys(size for size, _ in record.exits)
    if isinstance(shown, np.ndarray) and [shown.shape[:2]] == [(size, size) for size in sizes]:
        return {len(shown): shown}
    picture = as_picture(shown)
    return {size: resize(picture, size) for size in sizes}


def as_picture(pixels: Image.Image | np.ndarray) -> Image.Image:
    return Image.fromarray(pixels) if isinstance(pixels, np.ndarray) else pixels
