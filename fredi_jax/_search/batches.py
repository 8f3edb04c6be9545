"""UEs' traces as rectangular batches, and their spread over cores, devices and processes."""

import functools
import math
import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction

import jax
import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError
from fredi_jax._search.packing import WORD_BITS
from fredi_jax._traces.traces import Traces

Arrays = dict[str, np.ndarray]


@dataclass(frozen=True)
class Batch:
    """Traces of one form and shape. Events past a UE's own count are normal and score 0.

    Such padding leaves at the first exit under every pair, so no tally counts it.
    """

    form: str
    values: Float[np.ndarray, "ue event exit"]
    labels: Int[np.ndarray, "ue event"]
    events: Int[np.ndarray, " ue"]
    costs: Int[np.ndarray, "ue exit"]  # cumulative, in whole units
    unit: Float[np.ndarray, " ue"]  # MACs in one unit

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, ues: slice | np.ndarray) -> "Batch":
        arrays = (self.values, self.labels, self.events, self.costs, self.unit)
        return Batch(self.form, *(array[ues] for array in arrays))

    def only(self, events: np.ndarray) -> "Batch":
        """These events of a batch of one UE."""
        values, labels = self.values[:, events], self.labels[:, events]
        return replace(self, values=values, labels=labels, events=np.array([len(events)]))


@functools.lru_cache(maxsize=64)
def _whole_costs(macs: tuple[float, ...], events: int) -> tuple[np.ndarray, float]:
    """Integers in the ratio of `macs`, so that sums tie exactly, and the size of their unit.

    Costs are read as decimals. Only if their sum over all events outgrows a word are they rounded.
    """
    exact = [Fraction(str(cost)) for cost in macs]
    scale = math.lcm(*(cost.denominator for cost in exact))
    unit = Fraction(math.gcd(*(int(cost * scale) for cost in exact)), scale)
    unit = max(unit, exact[-1] * events / 2 ** (WORD_BITS - 1))
    return np.array([round(cost / unit) for cost in exact]), float(unit)


def batch_of(traces: Traces) -> Batch:
    """The one or several UEs of `traces`, without copying their scores."""
    values = traces._values.reshape(-1, traces.events, traces.exits)
    costs, unit = _whole_costs(tuple(traces.macs.tolist()), 2 * traces.events)
    ues = len(values)
    labels, events = traces.labels.reshape(ues, -1), np.full(ues, traces.events)
    return Batch(traces._form, values, labels, events, np.tile(costs, (ues, 1)), np.full(ues, unit))


def _joined(batches: Sequence[Batch]) -> Batch:
    longest = max(batch.values.shape[1] for batch in batches)
    first = batches[0]
    lowest = 0 if first.form == "scores" else -np.inf
    values = np.full((len(batches), longest, first.values.shape[2]), lowest, first.values.dtype)
    labels = np.zeros(values.shape[:2], first.labels.dtype)
    for ue, batch in enumerate(batches):
        values[ue, : batch.events[0]], labels[ue, : batch.events[0]] = batch.values, batch.labels
    rest = zip(*((batch.events, batch.costs, batch.unit) for batch in batches), strict=True)
    return Batch(first.form, values, labels, *map(np.concatenate, rest))


def is_one_ue(traces: Traces | Sequence[Traces]) -> bool:
    """Whether results for `traces` have no UE axis."""
    return isinstance(traces, Traces) and traces.labels.ndim == 1


def group(traces: Traces | Sequence[Traces]) -> tuple[list[Batch], np.ndarray]:
    """Batches of UEs of similar size, and each UE's row among them. Repeats share a row."""
    if isinstance(traces, Traces):
        batch = batch_of(traces)
        return [batch], np.arange(len(batch))
    if not isinstance(traces, Sequence) or not traces or not all(map(is_one_ue, traces)):
        raise InputError(
            "Expected Traces, or a list with the Traces of one UE in each place. "
            "Build them with Traces.from_scores or Traces.load."
        )
    alike = defaultdict(list)
    for one in dict.fromkeys(traces):
        alike[one._form, one._values.dtype, one.exits, one.events.bit_length()].append(one)
    row = {one: i for i, one in enumerate(one for ones in alike.values() for one in ones)}
    batches = [_joined([batch_of(one) for one in ones]) for ones in alike.values()]
    return batches, np.array([row[one] for one in traces])


def concatenate(parts: Sequence[Arrays]) -> Arrays:
    """Join along UEs, repeating the last column of arrays that are narrower than others."""

    def join(arrays: list[np.ndarray]) -> np.ndarray:
        if arrays[0].ndim == 2:
            width = max(array.shape[1] for array in arrays)
            arrays = [
                a if a.shape[1] == width else np.pad(a, [(0, 0), (0, width - a.shape[1])], "edge")
                for a in arrays
            ]
        return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]

    return {key: join([part[key] for part in parts]) for key in parts[0]}


def spread(work: Callable[[Batch], Arrays], batch: Batch, most: int, distributed: bool) -> Arrays:
    """`work(batch)`, computed on shards of at most `most` UEs, with 64-bit types enabled.

    Shards have one size, so they share a compilation. They run side by side on the local
    devices, or on a CPU's cores, as XLA keeps a scatter on one thread.
    """
    chosen = jax.default_device.value
    devices = [chosen] if chosen else jax.local_devices()
    threads = len(devices)
    if jax.default_backend() == "cpu":
        threads = max(threads, min(os.cpu_count() or 1, len(batch) // 8, 8))
    processes, process = (jax.process_count(), jax.process_index()) if distributed else (1, 0)
    workers = threads * processes
    size = math.ceil(len(batch) / (workers * math.ceil(len(batch) / (max(most, 1) * workers))))
    starts = range(0, len(batch), size)

    def run(shard: int) -> Arrays:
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
        parts = cluster.gather_arrays(parts)
    return {key: array[: len(batch)] for key, array in concatenate(parts).items()}


def in_order(
    parts: Sequence[Arrays], rows: np.ndarray, traces: Traces | Sequence[Traces]
) -> Arrays:
    """The results of the batches from `group`, in the order and shape of `traces`."""
    joined = concatenate(parts)
    if is_one_ue(traces):
        return {key: array[0] for key, array in joined.items()}
    if isinstance(traces, Traces):
        return joined
    return {key: array[rows] for key, array in joined.items()}
