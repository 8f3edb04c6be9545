"""Moving images through the stages, each only as far as its exit.

Every stage has a queue. It runs when a full batch waits there, so the undecided images of different
batches are compacted into full ones. At the end the rest goes through in the smaller sizes. Nothing
is ever padded: a stage computes exactly the images that reach it.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from jax import Array

from fredi_jax._runtime.stages import Stages


class Departure(NamedTuple):
    """An image that has left the network. `image` is the number it arrived with."""

    image: int
    exit: int
    margin: float
    features: Array


def flow(
    stages: Stages,
    arrivals: Iterable[tuple[int, int, Any]],
    leaves: Callable[[float], bool],
) -> Iterator[Departure]:
    """Run each (image, stage, input) from that stage until its margin `leaves`, or to the end.

    Images depart out of order. At most one batch waits at each stage, whatever their number.
    """
    queues = [deque[tuple[int, Any]]() for _ in range(stages.exits)]

    def advance(stage: int, size: int) -> Iterator[Departure]:
        while len(queues[stage]) >= size:
            images, rows = zip(*(queues[stage].popleft() for _ in range(size)), strict=True)
            for image, features, margin in zip(images, *stages.run(stage, rows), strict=True):
                if stage == stages.exits - 1 or leaves(margin):
                    yield Departure(image, stage, margin, features)
                else:
                    yield from arrive(image, stage + 1, features)

    def arrive(image: int, stage: int, row: Any) -> Iterator[Departure]:
        queues[stage].append((image, row))
        return advance(stage, stages.sizes[stage][0])

    for arrival in arrivals:
        yield from arrive(*arrival)
    for stage, sizes in enumerate(stages.sizes):
        for size in sizes:
            yield from advance(stage, size)
