"""Sharing work between the processes of JAX's distributed runtime."""

import io
import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track

T = TypeVar("T")

_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_HEARTBEAT_SECONDS = 30  # of silence, after which the others give a process up


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Start JAX's distributed runtime; what is not given comes from Slurm or MPI."""
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdigit()):
        raise InputError(f"--coordinator {coordinator}: expected HOST:PORT, such as node0:7777.")
    explicit = None not in (coordinator, processes, process_id)
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            cluster_detection_method="deactivate" if explicit else None,
            # JAX would listen on every interface, also for a job within one machine.
            coordinator_bind_address=coordinator if host in _LOOPBACK else None,
            heartbeat_timeout_seconds=_HEARTBEAT_SECONDS,
        )
    except ValueError as error:
        raise InputError(
            f"Cannot join a cluster: {error} Outside Slurm and MPI, give --coordinator HOST:PORT, "
            "--processes and --process-id."
        ) from error


def is_writer() -> bool:
    """Whether this is the one process that writes results."""
    return jax.process_index() == 0


def map_shared(work: Callable[[T], Any], items: Sequence[T], label: str) -> list[Any]:
    """`[work(item) for item in items]`, with the items dealt out over the processes.

    Every process gets the whole list. Results travel as JSON, also within one process, so they
    must be built from dicts, lists, strings and Python numbers (NaN and infinities are kept).
    `work` must not communicate with other processes.
    """
    count = jax.process_count()
    mine = [work(item) for item in track(items[jax.process_index() :: count], label)]
    return _interleave([json.loads(text) for text in _gather(json.dumps(mine).encode())])


def gather_arrays(mine: Sequence[dict[str, np.ndarray]]) -> list[dict[str, np.ndarray]]:
    """All processes' results in the order they were dealt out; `mine` are this one's."""
    message = io.BytesIO()
    flat: dict[str, Any] = {f"{i}/{key}": x for i, one in enumerate(mine) for key, x in one.items()}
    np.savez(message, **flat)
    shares = []
    for received in _gather(message.getvalue()):
        share = defaultdict[str, dict[str, np.ndarray]](dict)
        for name, array in np.load(io.BytesIO(received), allow_pickle=False).items():
            index, key = name.split("/")
            share[index][key] = array
        shares.append(list(share.values()))
    return _interleave(shares)


def _interleave(shares: list[list[T]]) -> list[T]:
    count = len(shares)
    return [shares[index % count][index // count] for index in range(sum(map(len, shares)))]


def _gather(message: bytes) -> list[bytes]:
    if jax.process_count() == 1:
        return [message]
    sizes = multihost_utils.process_allgather(np.int32(len(message)))
    padded = np.frombuffer(message.ljust(int(sizes.max())), np.uint8)
    rows = multihost_utils.process_allgather(padded)
    return [row[:size].tobytes() for row, size in zip(rows, sizes, strict=True)]
