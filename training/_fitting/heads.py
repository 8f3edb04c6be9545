"""Training the heads alone: one pass through the frozen backbone, then only linear maps."""

import tempfile
from collections.abc import Iterable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from fredi_jax._base.cluster import over_devices
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone, Pixels
from fredi_jax.models._layers import Head
from fredi_jax.models._operations import full_precision
from fredi_jax.training._fitting import mesh

_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_ROWS = 4096


def inference_batch_size() -> int:
    """A batch for forward passes: on a CPU, one whose feature maps stay near the cache."""
    return jax.device_count() * (4 if jax.default_backend() == "cpu" else 64)


def pooled_features(
    model: Backbone, images: Images, size: int, dtype: DTypeLike
) -> Float[np.ndarray, "image channel"]:
    """The pooled outputs of all stages for each image, side by side, kept in a temporary file."""
    run = jax.jit(_side_by_side, static_argnums=(0, 1), out_shardings=over_devices())
    graph, state = nnx.split(model)
    shape = len(images), sum(model.channels)
    with tempfile.TemporaryFile() as file:
        # Written out once, so that a full disk is an error here and no crash later.
        for _ in range(len(images)):
            file.write(bytes(4 * shape[1]))
        file.flush()
        features = np.memmap(file, np.float32, "r+", shape=shape)
    return mesh.map_batches(
        partial(run, graph, dtype, mesh.replicate(state)),
        partial(images.pixels, size=size),
        np.asarray(features),
        inference_batch_size(),
        f"Features at {size} px",
    )


def stage_columns(channels: Iterable[int]) -> list[slice]:
    """Where each stage's part of the `pooled_features` lies."""
    ends = np.cumsum(list(channels)).tolist()
    return list(map(slice, [0, *ends], ends))


def _side_by_side(graph: nnx.GraphDef, dtype: DTypeLike, state: nnx.State, pixels: Pixels) -> Array:
    with full_precision():
        return jnp.concatenate(nnx.merge(graph, state).pooled(pixels, dtype=dtype), axis=1)


class Heads(nnx.Module):
    """Heads on standardised features, so that one learning rate suits every exit."""

    def __init__(self, channels: Iterable[int], features: np.ndarray) -> None:
        self.heads = nnx.List(map(Head, channels))
        mean = features.mean(0, dtype=np.float64)
        parts = (features[start : start + _ROWS] for start in range(0, len(features), _ROWS))
        variance = sum(np.square(part - mean).sum(0) for part in parts) / len(features)
        self.mean = nnx.BatchStat(mean.astype(np.float32))
        self.deviation = nnx.BatchStat((np.sqrt(variance) + _FLOOR).astype(np.float32))

    def __call__(self, features: Array, **_: object) -> Float[Array, "image exit 2"]:
        standard = (features - self.mean[...]) / self.deviation[...]
        parts = zip(self.heads, self.columns(), strict=True)
        return jnp.stack([head(standard[:, columns]) for head, columns in parts], axis=1)

    def columns(self) -> list[slice]:
        return stage_columns(head.kernel.shape[0] for head in self.heads)

    def fold_into(self, model: Backbone, exits: Iterable[int]) -> None:
        """Give `model` the heads at `exits`, with the standardisation folded into them."""
        for index in exits:
            head, columns = self.heads[index], self.columns()[index]
            kernel = head.kernel.get_value() / self.deviation.get_value()[columns, None]
            bias = head.bias.get_value() - self.mean.get_value()[columns] @ kernel
            model.heads[index].kernel.set_value(kernel)
            model.heads[index].bias.set_value(bias)
