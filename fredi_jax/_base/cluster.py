"""Sharing work between the processes of JAX's distributed runtime."""

import functools
import io
import json
import os
import socket
import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track

T = TypeVar("T")

_LOOPBACK = ("localhost", "127.0.0.1", "[::1]")
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES")
_PORTS = range(61_440, 65_536)  # above those that Linux hands out
_HEARTBEAT_SECONDS = 30  # of silence, after which the others give a process up
_PATIENCE_MS = 24 * 3600 * 1000  # for a process that is alive but late


def join(coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    """Start JAX's distributed runtime; what is not given comes from Slurm or MPI."""
    # JAX knows Open MPI by a variable that version 5 no longer sets.
    if "OMPI_COMM_WORLD_SIZE" in os.environ and "OMPI_MCA_orte_hnp_uri" not in os.environ:
        coordinator = coordinator or _local_mpi_coordinator()
        processes = processes or int(os.environ["OMPI_COMM_WORLD_SIZE"])
        process_id = int(os.environ["OMPI_COMM_WORLD_RANK"]) if process_id is None else process_id
    host, _, port = (coordinator or "").rpartition(":")
    if coordinator is not None and not (host and port.isdigit()):
        raise InputError(f"--coordinator {coordinator}: expected HOST:PORT, such as node0:7777.")
    explicit = None not in (coordinator, processes, process_id)
    # This service would swallow a scheduler's SIGTERM. All our writes survive being killed.
    jax.config.update("jax_enable_preemption_service", False)
    own_gpus = _own_gpus()
    try:
        jax.distributed.initialize(
            coordinator,
            processes,
            process_id,
            local_device_ids=own_gpus,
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
    if explicit:
        _share_gpus(settled=own_gpus is not None)
    connect()


def _local_mpi_coordinator() -> str:
    """An address that all processes of one machine agree on, and that differs between jobs."""
    if os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") != os.environ["OMPI_COMM_WORLD_SIZE"]:
        raise InputError(
            "Open MPI 5 does not say where process 0 runs. Add --coordinator HOST:PORT."
        )
    job = zlib.crc32(os.environ.get("PMIX_NAMESPACE", "").encode())
    return f"127.0.0.1:{_PORTS[job % len(_PORTS)]}"


def _runtime() -> Any:
    """JAX offers its coordinator's barrier and store only through this private state."""
    from jax._src.distributed import global_state

    return global_state


def _own_gpus() -> list[int] | None:
    """The numbers of this process's GPUs among those that it sees, or None for JAX's choice.

    JAX takes number SLURM_LOCALID, although Slurm may show a task only its own, counted from 0.
    """
    if chosen := os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return [int(number) for number in chosen.split(",")]
    visible = next(filter(None, map(os.environ.get, _VISIBLE)), None)
    if visible is None:
        return None
    seen = len(visible.split(","))
    each = os.environ.get("SLURM_GPUS_PER_TASK", "").rpartition(":")[2]  # such as a100:2
    if seen <= (int(each) if each.isdigit() else 1):
        return list(range(seen))
    rank = int(os.environ.get("SLURM_LOCALID") or os.environ.get("OMPI_COMM_WORLD_LOCAL_RANK") or 0)
    return [rank % seen] if rank >= seen else None


def _share_gpus(settled: bool) -> None:
    """Give one GPU to each of several processes that see the same ones, as a scheduler would."""
    state = _runtime()
    visible = [os.environ.get(name) for name in _VISIBLE]
    mine = json.dumps([socket.gethostname(), visible])
    state.client.key_value_set(f"fredi_jax/gpus/{state.process_id}", mine)
    rivals = [
        process
        for process in range(state.num_processes)
        if state.client.blocking_key_value_get(f"fredi_jax/gpus/{process}", _PATIENCE_MS) == mine
    ]
    if len(rivals) > 1 and not settled:
        for option in ("jax_cuda_visible_devices", "jax_rocm_visible_devices"):
            jax.config.update(option, str(rivals.index(state.process_id)))


@functools.cache
def connect() -> None:
    """Open the connections between all processes. Call it before work that ends in an exchange.

    Gloo connects a group of devices at its first collective, and gives up on one that is 30 s late.
    """
    if jax.process_count() == 1:
        return
    _runtime().client.wait_at_barrier("fredi_jax/connect", _PATIENCE_MS)
    multihost_utils.process_allgather(np.int32(0))  # the groups of one device from each process
    if jax.local_device_count() > 1:  # and the group of all devices
        ones = np.ones(jax.local_device_count(), np.int32)
        spread = jax.make_array_from_process_local_data(over_devices("batch"), ones)
        jax.jit(jax.numpy.sum, out_shardings=over_devices())(spread).block_until_ready()


def over_devices(*axes: str) -> NamedSharding:
    """Split along "batch" over all devices of all processes; without axes, a copy on each."""
    devices = sorted(jax.devices(), key=lambda device: (device.process_index, device.id))
    return NamedSharding(Mesh(np.array(devices), ("batch",)), PartitionSpec(*axes))


def is_writer() -> bool:
    """Whether this is the one process that writes results."""
    return jax.process_index() == 0


def map_shared(work: Callable[[T], Any], items: Sequence[T], label: str) -> list[Any]:
    """`[work(item) for item in items]`, with the items dealt out over the processes.

    Every process gets the whole list. Results travel as JSON, also within one process, so they
    must be built from dicts, lists, strings and Python numbers (NaN and infinities are kept).
    `work` must not communicate with other processes.
    """
    connect()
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
