"""What every benchmark shares: clocks, peak memory and the printing of rows."""

import argparse
import multiprocessing
import os
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.files import strict_json, write_text

os.environ.update(ORT_DISABLE_TELEMETRY="1", OPENVINO_TELEMETRY_OPTOUT="1")

Row = dict[str, Any]

WEIGHTS = "mobilenet_v2_imagenet.safetensors"


def seconds(work: Callable[[], object], repeats: int = 5, warm_up: bool = True) -> float:
    """Median wall time of `work`, after a discarded call that pays for compilation."""
    if warm_up:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turns(works: Sequence[Callable[[Any], object]], inputs: Iterable[Any]) -> np.ndarray:
    """Seconds of [work, input]. The works take turns, so that a busy moment slows them all."""
    return np.array([[seconds(partial(w, x), 1, False) for w in works] for x in inputs]).T


def in_new_process(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Run a module-level function in a new process; return its result and the peak MiB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, work, *arguments).result()


def _with_peak(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = work(*arguments)
    if sys.platform == "linux":  # there, ru_maxrss would inherit the parent's peak
        status = Path("/proc/self/status").read_text()
        return result, int(status.split("VmHWM:")[1].split()[0]) / 2**10
    if sys.platform == "win32":
        import psutil

        return result, psutil.Process().memory_info().peak_wset / 2**20
    import resource

    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def data_file(name: str) -> Path | None:
    """A file in the folder that FREDI_DATA names, if it is there."""
    folder = os.environ.get("FREDI_DATA")
    return Path(folder, name) if folder and Path(folder, name).is_file() else None


def markdown(rows: list[Row]) -> str:
    """One table for each run of rows with the same columns."""
    lines = []
    for columns, group in groupby(rows, key=list):
        lines += ["| " + " | ".join(columns) + " |", "|---" * len(columns) + "|"]
        lines += ["| " + " | ".join(map(_cell, row.values())) + " |" for row in group]
        lines.append("")
    return "\n".join(lines)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    return "" if value is None else str(value)


def main(measure: Callable[[bool], list[Row]]) -> None:
    """The command line of one benchmark."""
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller sizes, rougher figures")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also save the rows here")
    options = parser.parse_args()
    rows = measure(options.quick)
    print(markdown(rows))
    if options.json:
        write_text(options.json, strict_json(rows, indent=1))
