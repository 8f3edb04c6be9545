"""Moving images through the stages, each only as far as its exit.

Every stage has a queue. It runs when a full batch waits there, so the undecided images of different
batches are compacted into full ones. At the end the rest goes through in the smaller sizes. Nothing
is ever padded: a stage computes exactly the images that reach it.

Several batches run side by side, as one is too small to keep the cores busy. They are collected in
the order they started, so the batches, and with them the rounding, are the same in every run.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from jax import Array

from fredi_jax.runtime.device.stages import Rows, Stages, batch_sizes

_CORES = os.cpu_count() or 1
_MOST_THREADS = 16


class Departure(NamedTuple):
    """An image that has left the network. `image` is the number it arrived with."""

    image: int
    exit: int
    margin: float
    features: Array


def thread_count(images: int) -> int:
    """Twice the cores, so that none idles while a thread waits for Python's lock."""
    return max(min(2 * _CORES, _MOST_THREADS, images), 1)


def flow(
    stages: Stages,
    arrivals: Iterable[tuple[int, int, Any]],
    count: int,
    leaves: Callable[[float], bool],
    next_input: Callable[[int, int, Any], Any] = lambda image, stage, features: features,
) -> Iterator[Departure]:
    """Run up to `count` (image, stage, input) from that stage until the margin `leaves`.

    Images depart out of order, at the last exit at the latest. Memory does not grow with `count`.
    `next_input` gives what an image takes to a stage, from its features after the one before.
    """
    threads = thread_count(count)
    queues = [deque[tuple[int, Any]]() for _ in range(stages.exits)]
    running = deque[tuple[tuple[int, ...], Callable[[], Any]]]()

    def departs(stage: int, margin: float) -> bool:
        return stage == stages.exits - 1 or leaves(margin)

    def run(stage: int, images: tuple[int, ...], rows: Rows) -> tuple[int, Rows, Any]:
        """Where stages take one image at a time, it goes straight on, while it is in the cache."""
        rows, margins = stages.run(stage, rows, threads >= _CORES)
        if len(rows) > 1 or departs(stage, margins[0]) or batch_sizes(rows[0].size)[0] > 1:
            return stage, rows, margins
        return run(stage + 1, images, [next_input(images[0], stage + 1, rows[0])])

    def start(stage: int, size: int) -> None:
        while len(queues[stage]) >= size:
            images, rows = zip(*(queues[stage].popleft() for _ in range(size)), strict=True)
            work = partial(run, stage, images, rows)
            running.append((images, pool.submit(work).result if threads > 1 else work))

    def arrive(image: int, stage: int, row: Any) -> None:
        queues[stage].append((image, row))
        start(stage, batch_sizes(row.size)[0])

    def collect(keep: int) -> Iterator[Departure]:
        while len(running) > keep:
            images, result = running.popleft()
            stage, rows, margins = result()
            for image, features, margin in zip(images, rows, margins, strict=True):
                if departs(stage, margin):
                    yield Departure(image, stage, margin, features)
                else:
                    arrive(image, stage + 1, next_input(image, stage + 1, features))

    with ThreadPoolExecutor(threads) as pool:
        for arrival in arrivals:
            arrive(*arrival)
            yield from collect(3 * threads)
        for stage, queue in enumerate(queues):
            yield from collect(0)
            for size in batch_sizes(queue[0][1].size) if queue else ():
                start(stage, size)
        yield from collect(0)
