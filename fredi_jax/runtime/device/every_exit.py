"""A run's margins at every exit, computed in batches on all devices."""

from collections.abc import Iterable
from itertools import cycle, islice
from typing import Any

import jax
import numpy as np

from fredi_jax._base.cluster import over_devices
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.runtime.device import viewing
from fredi_jax.training._fitting import mesh
from fredi_jax.training._runs.run import Run
from fredi_jax.training._scores import Margins
from fredi_jax.training._views import changes


def margins(run: Run, images: Images) -> Margins:
    """The margins of the images, which must all be readable."""
    forward = mesh.forward(Backbone.__call__, run.model)
    record, length = run._record, mesh.inference_batch_size()

    def batch(pictures: Iterable[Any]) -> dict[int, np.ndarray]:
        sized = [viewing.at_sizes(record, picture) for picture in pictures]
        return {size: np.stack([one[size] for one in sized]) for size in sized[0]}

    if record.view == "picture":
        load = lambda indices: batch(map(images.picture, indices))  # noqa: E731
        logits = mesh.map_batches(forward, load, len(images), length, "Traces")
    else:  # a frame's change depends on those before it, so every process follows them all
        logits = np.empty((len(images), run.model.exits, 2), np.float32)
        frames = (frame.pixels for frame in changes(images, record.view_size))
        for start in track(range(0, len(images), length), "Traces"):
            some = list(islice(frames, length))
            pixels = jax.device_put(batch(islice(cycle(some), length)), over_devices("batch"))
            logits[start : start + length] = np.asarray(forward(pixels))[: len(some)]
    return np.subtract(logits[..., 1], logits[..., 0], dtype=np.float64)
