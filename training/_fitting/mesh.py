"""Data parallelism: batches are split over every device of every process, all else is copied."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
import numpy as np
from flax import nnx
from jax.experimental import multihost_utils

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import streamed
from fredi_jax.models._operations import full_precision
from fredi_jax.training._views import spooled

T = TypeVar("T")


def replicate(tree: T) -> T:
    """A copy on every device of the arrays that every process holds."""
    sharding = cluster.over_devices()

    def copy(x: Any) -> jax.Array:
        if isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
            return jax.random.wrap_key_data(
                copy(jax.random.key_data(x)), impl=jax.random.key_impl(x)
            )
        return jax.make_array_from_process_local_data(sharding, np.array(x))

    return jax.tree.map(copy, tree)


def check_batch_size(batch_size: int) -> None:
    """Refuse a batch that the devices cannot share equally."""
    devices = jax.device_count()
    if batch_size % devices:
        raise InputError(
            f"--batch-size {batch_size} cannot be shared equally by {devices} devices. "
            f"Use a multiple of {devices}, such as {batch_size + -batch_size % devices}."
        )


def batches(
    load: Callable[[int, np.ndarray], Any], order: np.ndarray, batch_size: int
) -> Iterator[tuple[Any, jax.Array]]:
    """For each batch of indices in `order`: `load(step, indices)`, and which are real.

    Both are spread over the devices.

    The last batch is filled up from the start of `order`, so that all have one shape and batch
    norms see real images. Each process loads only its own part.
    """
    count = -(-len(order) // batch_size)
    shape = (count, jax.process_count(), -1)
    indices = np.resize(order, count * batch_size).reshape(shape)[:, jax.process_index()]
    real = (np.arange(count * batch_size) < len(order)).reshape(shape)[:, jax.process_index()]
    sharding = cluster.over_devices("batch")
    for batch in streamed(lambda step: (load(step, indices[step]), real[step]), range(count)):
        yield jax.make_array_from_process_local_data(sharding, batch)


def inference_batch_size() -> int:
    """A batch for forward passes: on a CPU, one whose feature maps stay near the cache."""
    return jax.device_count() * (4 if jax.default_backend() == "cpu" else 64)


def forward(function: Callable, model: nnx.Module, *settings: Any) -> Callable[[Any], Any]:
    """`function(model, batch, *settings)` in full precision, with its result on every device."""
    graph, state = nnx.split(model)
    weights, tree = jax.tree.flatten(replicate(state))
    return functools.partial(_compiled(function, graph, tree, settings), weights)


# As a static argument of `jit`, the graph would be hashed for each batch, which takes milliseconds.
@functools.lru_cache(16)
def _compiled(function: Callable, graph: nnx.GraphDef, tree: Any, settings: tuple) -> Callable:
    def apply(weights: list[jax.Array], batch: Any) -> Any:
        with full_precision():
            return function(nnx.merge(graph, tree.unflatten(weights)), batch, *settings)

    return jax.jit(apply, out_shardings=cluster.over_devices())


def map_batches(
    function: Callable[[Any], Any],
    load: Callable[[np.ndarray], Any],
    count: int,
    batch_size: int,
    label: str,
) -> Any:
    """What `function` makes of `count` inputs, as one or several arrays with a row for each.

    Its result must be on every device.
    """
    inputs = batches(lambda _, indices: load(indices), np.arange(count), batch_size)
    for start, (batch, _) in zip(track(range(0, count, batch_size), label), inputs, strict=True):
        found, tree = jax.tree.flatten(function(batch))
        if not start:
            arrays = [spooled((count, *rows.shape[1:]), rows.dtype) for rows in found]
        for array, rows in zip(arrays, found, strict=True):
            array[start : start + batch_size] = np.asarray(rows)[: count - start]
    return jax.tree.unflatten(tree, arrays)


def on_writer(work: Callable[[], Any]) -> Any:
    """Do `work` in the one process that writes. All get its result, as JSON data, or its error."""
    if jax.process_count() == 1:
        return work()

    def attempt(_: None) -> dict[str, Any]:
        try:
            return {"result": work()}
        except (InputError, OSError) as error:
            return {"error": str(error)}

    [outcome] = cluster.map_shared(attempt, [None], "Writing")
    if "error" in outcome:
        raise InputError(outcome["error"])
    return outcome["result"]


def from_writer(read: Callable[[], T], like: T) -> T:
    """The arrays that `read` gives in the writing process; the others need not see its disk."""
    found = [like]
    on_writer(lambda: found.append(read()))
    return (
        found[-1] if jax.process_count() == 1 else multihost_utils.broadcast_one_to_all(found[-1])
    )
