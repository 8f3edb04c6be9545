"""Screening a run in JAX. `screen` gives an exported file to ONNX Runtime instead."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from PIL import Image

from fredi_jax._images.decoding import resize
from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import Offload, Verdict
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.training._runs.run import Run

BySize = dict[int, np.ndarray]


def at_sizes(run: Run, picture: Image.Image | np.ndarray) -> BySize:
    """RGB bytes at each size of the run's exits. The picture itself may be too large to keep."""
    sizes = dict.fromkeys(size for size, _ in run.exits)
    if isinstance(picture, np.ndarray):
        if [picture.shape[:2]] == [(size, size) for size in sizes]:
            return {len(picture): picture}
        picture = Image.fromarray(picture)
    return {size: resize(picture, size) for size in sizes}


def verdicts(
    run: Run, pictures: Iterable[BySize], count: int, low: float, high: float
) -> Iterator[tuple[int, Verdict]]:
    """The place in `pictures` and the verdict of up to `count` images, in no particular order."""
    sizes = [size for size, _ in run.exits]
    waiting: dict[int, BySize] = {}

    def arrivals() -> Iterator[tuple[int, int, np.ndarray]]:
        for image, by_size in enumerate(pictures):
            waiting[image] = by_size
            yield image, 0, by_size.pop(sizes[0])

    def next_input(image: int, exit: int, features: Any) -> Any:
        return features if sizes[exit] == sizes[exit - 1] else waiting[image].pop(sizes[exit])

    def leaves(margin: float) -> bool:
        return not low < margin < high

    stages = compiled(run).by_exit
    for image, exit, margin, features in flow(stages, arrivals(), count, leaves, next_input):
        del waiting[image]
        critical = margin >= high and margin > low
        yield image, Verdict(exit, margin, Offload.of(exit, features) if critical else None)
