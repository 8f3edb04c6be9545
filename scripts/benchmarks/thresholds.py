"""The threshold search against C and the plain vmap, and its time and memory as inputs grow."""

import ctypes
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import harness
import numpy as np
from harness import Row

import fredi_jax as fj

Inputs = tuple[np.ndarray, np.ndarray, np.ndarray]


def inputs(ues: int, events: int) -> Inputs:
    """Scores, labels and MACs: events drawn from the bundled MobileNetV2 traces.

    A little noise makes repeated events distinct, so that the search gains nothing from repeats.
    """
    pool, random = fj.Traces.load("mobilenet_v2"), np.random.default_rng(0)
    picked = random.integers(pool.events, size=(ues, events))
    scores = pool.margins[picked]
    scores += 0.01 * random.standard_normal(scores.shape, np.float32)
    np.exp(np.negative(scores, out=scores), out=scores)  # in place, and without importing SciPy
    np.reciprocal(np.add(1, scores, out=scores), out=scores)
    return scores, pool.labels[picked], pool.macs


def search(given: Inputs, ues: int | None = None, **options: Any) -> fj.Frontier:
    scores, labels, macs = given
    return fj.frontier(fj.Traces.from_scores(scores[:ues], labels[:ues], macs), **options)


def compiled() -> Callable[[Inputs], np.ndarray] | None:
    """thresholds.c on all cores, if there is a compiler. It gives the TP at each capacity."""
    if not (compiler := shutil.which("cc")):
        return None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        flags = ["-O3", "-march=native", "-shared", "-fPIC", "-o", f"{folder}/thresholds.so"]
        subprocess.run([compiler, *flags, str(Path(__file__).with_suffix(".c"))], check=True)
        library = ctypes.CDLL(flags[-1])

    def in_c(given: Inputs) -> np.ndarray:
        scores, labels, macs = given
        ues, events, exits = scores.shape
        stages = np.round(np.diff(macs, prepend=0) * (2**31 / events / macs[-1])).astype(np.int64)
        critical, (tp, pairs) = labels.astype(np.uint8), np.empty((2, ues, events + 1), np.int32)

        def shard(own: np.ndarray) -> None:
            read = (x.ctypes for x in (scores[own[0] :], critical[own[0] :], stages))
            library.search(
                *read, len(own), events, exits, *(x[own[0] :].ctypes for x in (tp, pairs))
            )

        cores = min(os.cpu_count() or 1, ues)
        with ThreadPoolExecutor(cores) as pool:
            list(pool.map(shard, np.array_split(np.arange(ues), cores)))
        return tp

    return in_c


def against_c(ues: int, events: int, repeats: int) -> Row:
    """All take turns in one run. The grids for each UE have the default's 401 thresholds."""
    given, in_c = inputs(ues, events), compiled()
    grids = np.sort(np.random.default_rng(1).random((ues, 401)))
    works: dict[str, Callable[[Inputs], Any]] = {
        "frontier s": search,
        "a grid for each UE s": lambda x: search(x, grid=grids),
        "quantiles s": lambda x: search(x, grid="quantiles"),
    }
    if in_c:
        np.testing.assert_array_equal(search(given).tp, in_c(given))
        works["C s"] = in_c
    seconds = harness.in_turns(list(works.values()), [given] * (repeats + 1))[:, 1:]
    row: Row = {"case": f"{ues:,} UEs × {events:,} events"}
    row |= zip(works, np.median(seconds, 1).tolist(), strict=True)
    if in_c:
        row["times C's"] = row["frontier s"] / row["C s"]
        row["in the worst turn"] = float((seconds[0] / seconds[-1]).max())
    return row


def against_vmap(ues: int, events: int, vmap_ues: int) -> Row:
    """The plain vmap does the same work for each UE, so it may be timed on some and scaled."""
    given = inputs(ues, events)
    ours = harness.seconds(lambda: search(given), repeats=3)
    reference, fast = search(given, vmap_ues, engine="vmap"), search(given, vmap_ues)
    for name in ("tp", "fp", "saving", "alpha_low", "alpha_high"):
        np.testing.assert_array_equal(getattr(fast, name), getattr(reference, name))
    vmap = harness.seconds(lambda: search(given, vmap_ues, engine="vmap"), 1, warm_up=False)
    vmap *= ues / vmap_ues
    return {
        "case": f"{ues:,} UEs × {events:,} events",
        "frontier s": ours,
        "vmap s": vmap,
        "UEs vmap was timed on": vmap_ues,
        "times as fast": vmap / ours,
    }


def timed(ues: int, events: int, step: float | None) -> tuple[float, float]:
    """The first call, which imports what it needs and compiles, and the warm one."""
    given = inputs(ues, events)
    first, warm = (harness.seconds(lambda: search(given, step=step), n, False) for n in (1, 3))
    return first, warm


def growth(ues: int, events: int, step: float | None = 0.0025) -> Row:
    (first, warm), peak = harness.in_new_process(timed, ues, events, step)
    case = f"{'exact' if step is None else 'grid'}, {ues:,} UEs × {events:,} events"
    return {"case": case, "s": warm, "first call s": first, "peak MiB": peak}


def measure(quick: bool) -> list[Row]:
    if quick:
        peers = against_c(1000, 100, 3), against_c(100, 2000, 3), against_vmap(1000, 100, 4)
        return [*peers, growth(1, 2000, None)]
    return [
        against_c(1000, 100, 21),
        against_c(1000, 2000, 7),
        against_vmap(1000, 100, 16),
        *(growth(ues, 100) for ues in (1000, 10_000)),
        *(growth(1, events) for events in (100_000, 1_000_000)),
        growth(1, 2000, None),
    ]


if __name__ == "__main__":
    harness.main(measure)
