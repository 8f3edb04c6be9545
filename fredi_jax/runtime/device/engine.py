"""Screening a run in JAX. `screen` gives an exported file to ONNX Runtime instead."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import Offload, Verdict, is_critical, is_unsure
from fredi_jax.runtime.device.onnx.description import Pair
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.training._runs.run import Run

BySize = dict[int, np.ndarray]


def verdicts(
    run: Run, pictures: Iterable[tuple[int, BySize]], count: int, pair: Pair
) -> Iterator[tuple[int, Verdict]]:
    """The number and the verdict of up to `count` numbered pictures, in no particular order."""
    sizes = [size for size, _ in run.exits]
    waiting: dict[int, BySize] = {}

    def arrivals() -> Iterator[tuple[int, int, np.ndarray]]:
        for image, by_size in pictures:
            waiting[image] = by_size
            yield image, 0, by_size.pop(sizes[0])

    def next_input(image: int, exit: int, features: Any) -> Any:
        return features if sizes[exit] == sizes[exit - 1] else waiting[image].pop(sizes[exit])

    def leaves(margin: float) -> bool:
        return not is_unsure(margin, *pair)

    stages = compiled(run).by_exit
    for image, exit, margin, features in flow(stages, arrivals(), count, leaves, next_input):
        del waiting[image]
        offload = Offload.of(exit, features) if is_critical(margin, *pair) else None
        yield image, Verdict(exit, margin, offload)
