"""Time and peak memory of one training epoch and of traces, for a corpus and one ten times it.

The images are 200 px JPEGs of smooth noise, read from disk. Each size runs in a new process, after
a small run has filled the compilation cache; tracing the model remains as a fixed cost.
"""

import tempfile
import time
from pathlib import Path

import harness
import jax
import numpy as np
from PIL import Image

from fredi_jax import training
from fredi_jax._base.memory import keep_freed_memory


def write_corpus(folder: Path, count: int) -> Path:
    random = np.random.default_rng(0)
    for number in range(count):
        path = folder / "train" / ("cats", "dogs")[number % 2] / f"{number}.jpg"
        path.parent.mkdir(parents=True, exist_ok=True)
        noise = Image.fromarray(random.integers(0, 256, (25, 25, 3), np.uint8))
        noise.resize((200, 200), Image.Resampling.BILINEAR).save(path)
    return folder


def train_and_trace(data: Path, size: int) -> tuple[float, float]:
    keep_freed_memory()
    jax.config.update("jax_compilation_cache_dir", str(data.with_name("compiled")))
    train, extract_traces = training.train, training.extract_traces  # imported before the clock
    start = time.perf_counter()
    run = train(data, f"{data}-run", model="shufflenet_v2", size=size, epochs=1, augment=True)
    trained = time.perf_counter()
    extract_traces(run, data, split="train")
    return trained - start, time.perf_counter() - trained


def measure(quick: bool) -> list[harness.Row]:
    usual, size = (100, 32) if quick else (1_000, 64)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        for count in (20, usual, 10 * usual):
            data = write_corpus(Path(scratch, str(count)), count)
            (epoch, traces), peak = harness.in_new_process(train_and_trace, data, size)
            rows.append(
                {
                    "case": f"{count:,} images, shufflenet_v2 at {size} px",
                    "one epoch, s": epoch,
                    "traces, s": traces,
                    "peak MiB": peak,
                }
            )
    return rows[1:]


if __name__ == "__main__":
    harness.main(measure)
