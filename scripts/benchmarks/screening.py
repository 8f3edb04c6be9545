"""Real early exits against the full network, with MobileNetV2 at the thresholds for budget 0.3.

Both start from decoded test images. The full network is one compiled call with only its last head,
at its best batch size. It is called from one thread, and from as many as `screen` uses; XLA spreads
each call over the cores either way. FREDI_RUN names a trained run, or else one is trained first.
"""

import os
import statistics
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import harness
import jax
import numpy as np
from harness import in_turns

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._images.sources import open_splits
from fredi_jax.models._backbone import Backbone
from fredi_jax.runtime.device.flow import thread_count

BATCH_SIZES = (1, 2, 4, 8, 16, 32, 64)
PASSES = 3

Work = Callable[[np.ndarray], object]


def full_network(model: Backbone) -> Work:
    last_exit = jax.jit(lambda pixels: model(pixels)[:, -1])
    return lambda pixels: np.asarray(last_exit(pixels))


def in_batches(work: Work, size: int, threads: int, pixels: np.ndarray) -> None:
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, np.split(pixels, len(pixels) // size)))


def best_batch_size(work: Work, threads: int, pixels: np.ndarray) -> int:
    works: list[Work] = [partial(in_batches, work, size, threads) for size in BATCH_SIZES]
    seconds = in_turns(works, [pixels[:64]] * 4)[:, 1:]  # the first turn compiles
    return BATCH_SIZES[seconds.mean(1).argmin()]


def compare(run: training.Run, pixels: np.ndarray, point: fj.Point) -> list[harness.Row]:
    def screen(images: np.ndarray) -> training.Screening:
        return training.screen(run, images, point.alpha_low or 0, point.alpha_high or 0)

    full = full_network(run.model)
    sizes = {
        count: best_batch_size(full, count, pixels) for count in (1, thread_count(len(pixels)))
    }
    rivals: list[Work] = [partial(in_batches, full, size, count) for count, size in sizes.items()]
    parts = np.split(pixels, len(pixels) // 384)
    saving = statistics.mean(screen(part).saving for part in parts)  # also compiles every size
    ours, *theirs = in_turns([screen, *rivals], parts * PASSES).sum(1) / PASSES
    singles = list(pixels[:256, None])
    in_turns([screen], singles[:64])
    our_latency, their_latency = map(statistics.median, in_turns([screen, full], singles))
    return [
        *(
            {
                "case": f"{len(pixels):,} images; the full network on {count} thread(s)",
                "screen, images/s": len(pixels) / ours,
                "full network": len(pixels) / seconds,
                "its best batch": size,
                "times as fast": seconds / ours,
                "time saved": 1 - ours / seconds,
                "MACs saved": saving,
            }
            for (count, size), seconds in zip(sizes.items(), theirs, strict=True)
        ),
        {
            "case": f"median latency, {len(singles)} single images",
            "screen, ms": 1e3 * our_latency,
            "full network": 1e3 * their_latency,
            "times as fast": their_latency / our_latency,
        },
    ]


def measure(quick: bool) -> list[harness.Row]:
    data, weights = harness.data_file("cats_dogs.zip"), harness.data_file(harness.WEIGHTS)
    if not (data and weights):
        return [{"case": "screening", "not run": "needs the corpus and weights in FREDI_DATA"}]
    with tempfile.TemporaryDirectory() as scratch:
        if folder := os.environ.get("FREDI_RUN"):
            run = training.Run.load(folder)
        else:
            run = training.train(data, scratch, heads_only=True, weights=weights)
    point = fj.frontier(training.extract_traces(run, data)).at(budget=0.3)
    images = open_splits(data)["test"]
    chosen = np.random.default_rng(0).permutation(len(images))[: 384 if quick else 1920]
    return compare(run, images.pixels(chosen, run.recipe.size), point)


if __name__ == "__main__":
    harness.main(measure)
