"""What heads are fitted on: the features from one pass through the frozen backbone."""

from collections.abc import Iterable, Sequence
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float

from fredi_jax._base.errors import InputError
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone, Pixels
from fredi_jax.models._layers import pool
from fredi_jax.training._fitting import mesh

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
