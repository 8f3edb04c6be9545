"""The spread of a batch over cores, devices and processes."""

import math
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np

from fredi_jax._base import cluster
from fredi_jax._search.engines.hardware import local_devices
from fredi_jax._search.question.batches import Batch

Result = TypeVar("Result", bound=Any)  # a named tuple of arrays whose first axis is the UE

_UES_PER_THREAD, _SCORES_PER_THREAD = 8, 2**16  # fewer do not repay a thread
_MOST_THREADS = 8


def concatenate(parts: Sequence[Result]) -> Result:
    """Join along UEs, repeating the last column of arrays that are narrower than others."""

    def join(*arrays: np.ndarray) -> np.ndarray:
        if len(arrays) == 1:
            return arrays[0]
        if arrays[0].ndim == 1:
            return np.concatenate(arrays)
        width = max(array.shape[1] for array in arrays)
        return np.concatenate([_widened(array, width) for array in arrays])

    return type(parts[0])(*map(join, *parts))


def _widened(array: np.ndarray, width: int) -> np.ndarray:
    missing = width - array.shape[1]
    return np.pad(array, [(0, 0), (0, missing)], "edge") if missing else array


def spread(
    work: Callable[[Batch], Result], kind: type[Result], batch: Batch, most: int, distributed: bool
) -> Result:
    """`work(batch)`, a `kind`, computed on shards of at most `most` UEs with 64-bit types enabled.

    Shards have one size, so they share a compilation. They run side by side on the local
    devices, or on a CPU's cores, as XLA keeps a scatter on one thread.
    """
    if distributed:
        cluster.connect()
    devices = local_devices()
    threads = len(devices)
    if devices[0].platform == "cpu":
        cores = min(os.cpu_count() or 1, len(batch) // _UES_PER_THREAD, _MOST_THREADS)
        if most > 1:  # UEs that go one by one are slow even with few scores
            cores = min(cores, batch.values.size // _SCORES_PER_THREAD)
        threads = max(threads, cores)
    processes, process = (jax.process_count(), jax.process_index()) if distributed else (1, 0)
    workers = threads * processes
    size = math.ceil(len(batch) / (workers * math.ceil(len(batch) / (max(most, 1) * workers))))
    starts = range(0, len(batch), size)

    def run(shard: int) -> Result:
        ues = np.arange(starts[shard], starts[shard] + size)
        whole = ues[-1] < len(batch)
        part = batch[ues[0] : ues[-1] + 1] if whole else batch[np.minimum(ues, len(batch) - 1)]
        with jax.enable_x64(), jax.default_device(devices[shard // processes % len(devices)]):
            return work(part)

    mine = range(process, len(starts), processes)
    if threads == 1:
        parts = list(map(run, mine))
    else:
        with ThreadPoolExecutor(threads) as pool:
            parts = list(pool.map(run, mine))
    if processes > 1:
        parts = [kind(**part) for part in cluster.gather_arrays([x._asdict() for x in parts])]
    return kind(*(array[: len(batch)] for array in concatenate(parts)))
