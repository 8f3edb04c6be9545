"""Real early exits against the full network, with MobileNetV2 at the thresholds for budget 0.3.

Both start from decoded test images. The full network is one compiled call with only its last head,
at its best batch size. FREDI_RUN names a trained run; without it, the heads are trained first.
"""

import os
import statistics
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any

import harness
import jax
import numpy as np
from flax import nnx

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._models.backbone import Backbone
from fredi_jax.training._sources import open_splits

BATCH_SIZES = (1, 2, 4, 8, 16, 32, 64)

Work = Callable[[np.ndarray], object]


def full_network(model: Backbone) -> Work:
    graph, state = nnx.split(model)
    weights, tree = jax.tree.flatten(state)

    @jax.jit
    def last_exit(weights: list[Any], pixels: jax.Array) -> jax.Array:
        return nnx.merge(graph, jax.tree.unflatten(tree, weights))(pixels)[:, -1]

    return lambda pixels: np.asarray(last_exit(weights, pixels))


def in_batches(work: Work, size: int, pixels: np.ndarray) -> None:
    for start in range(0, len(pixels), size):
        work(pixels[start : start + size])


def in_turns(works: list[Work], parts: list[np.ndarray]) -> np.ndarray:
    """Seconds of each work on each part. They take turns, so that a busy moment slows all."""
    return np.array([[harness.seconds(partial(w, p), 1, False) for w in works] for p in parts]).T


def compare(run: training.Run, pixels: np.ndarray, point: fj.Point) -> list[harness.Row]:
    def screen(images: np.ndarray) -> training.Screening:
        return training.screen(run, images, point.alpha_low or 0, point.alpha_high or 0)

    full = full_network(run.model)
    batched: list[Work] = [partial(in_batches, full, size) for size in BATCH_SIZES]
    in_turns(batched, [pixels[:64]])  # compiles
    best = in_turns(batched, [pixels[:64]] * 3).min(1).argmin()
    saving = screen(pixels).saving
    parts = np.split(pixels, len(pixels) // 128)
    ours, theirs = in_turns([screen, batched[best]], parts).sum(1)
    singles = list(pixels[:256, None])
    in_turns([screen], singles[:64])
    our_latency, their_latency = map(statistics.median, in_turns([screen, full], singles))
    return [
        {
            "case": f"throughput, {len(pixels):,} images",
            "screen, images/s": len(pixels) / ours,
            "full network": len(pixels) / theirs,
            "its best batch": BATCH_SIZES[best],
            "times as fast": theirs / ours,
            "time saved": 1 - ours / theirs,
            "MACs saved": saving,
        },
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
    chosen = np.random.default_rng(0).permutation(len(images))[: 256 if quick else 1920]
    return compare(run, images.pixels(chosen, run.recipe.size), point)


if __name__ == "__main__":
    harness.main(measure)
