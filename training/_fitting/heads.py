"""Training the heads alone: one pass through the frozen backbone, then only linear maps."""

from collections.abc import Iterable, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from fredi_jax._base.errors import InputError
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone, Pixels
from fredi_jax.models._layers import Head, pool
from fredi_jax.training._fitting import mesh

_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_ROWS = 4096
_MOST_HALF = 60_000  # near the largest float16


def stage_features(
    model: Backbone, images: Images, size: int, dtype: DTypeLike, mapped: Sequence[int] = ()
) -> tuple[Float[np.ndarray, "image channel"], list[Float[np.ndarray, "image place channel"]]]:
    """The pooled outputs of all stages side by side, and the maps of the `mapped` stages.

    The maps are in float16. What is large waits in a temporary file.
    """
    run = mesh.forward(_features, model, dtype, tuple(mapped))
    load, label = partial(images.pixels, size=size), f"Features at {size} px"
    found = mesh.map_batches(run, load, len(images), mesh.inference_batch_size(), label)
    if not np.isfinite([found[0].min(initial=0), found[0].max(initial=0)]).all():
        raise InputError(
            "The backbone's features overflow on these images, so no head can be fitted. Check "
            "that --weights are those of a trained network."
        )
    return found


def stage_columns(channels: Iterable[int]) -> list[slice]:
    """Where each stage's part of the pooled `stage_features` lies."""
    ends = np.cumsum(list(channels)).tolist()
    return list(map(slice, [0, *ends], ends))


def _features(
    model: Backbone, pixels: Pixels, dtype: DTypeLike, mapped: Sequence[int]
) -> tuple[Array, list[Array]]:
    maps = model.maps(pixels, dtype=dtype)
    kept = (maps[stage - 1].clip(-_MOST_HALF, _MOST_HALF).astype(jnp.float16) for stage in mapped)
    places = [x.reshape(len(x), -1, x.shape[-1]) for x in kept]
    return jnp.concatenate(list(map(pool, maps)), axis=1), places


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
