"""A run in JAX: each image up to its exit, or all through every exit."""

from collections.abc import Iterable, Iterator
from itertools import cycle, islice
from typing import Any

import jax
import numpy as np

from fredi_jax._base.cluster import over_devices
from fredi_jax.models._backbone import Backbone
from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.offload import Offload, Verdict, is_critical, is_unsure
from fredi_jax.runtime.device.onnx.description import Pair
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.runtime.device.viewing import BySize
from fredi_jax.training._fitting import mesh
from fredi_jax.training._runs.run import Run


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


def margins(run: Run, pictures: Iterator[tuple[int, BySize]]) -> np.ndarray:
    """Each picture's margin at every exit, computed in batches on all devices."""
    forward, length = mesh.forward(Backbone.__call__, run.model), mesh.inference_batch_size()
    logits = []
    while some := [by_size for _, by_size in islice(pictures, length)]:
        filled = list(islice(cycle(some), length))
        batch = {size: np.stack([one[size] for one in filled]) for size in some[0]}
        logits.append(np.array(forward(jax.device_put(batch, over_devices("batch"))))[: len(some)])
    return np.diff(np.concatenate(logits, dtype=np.float64))[..., 0]
