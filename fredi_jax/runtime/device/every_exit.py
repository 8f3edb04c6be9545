"""A run's margins at every exit, computed in batches on all devices."""

from functools import partial

import jax
import numpy as np
from flax import nnx

from fredi_jax._base.cluster import over_devices
from fredi_jax._images.decoding import resize
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Pixels
from fredi_jax.models._exits import passes
from fredi_jax.models._operations import full_precision
from fredi_jax.training._fitting import mesh
from fredi_jax.training._fitting.heads import inference_batch_size
from fredi_jax.training._runs.run import Run
from fredi_jax.training._scores import Margins


def margins(run: Run, images: Images) -> Margins:
    def pixels(indices: np.ndarray) -> dict[int, np.ndarray]:
        pictures = [images.picture(index) for index in indices]
        return {size: np.stack([resize(x, size) for x in pictures]) for size in passes(run.exits)}

    graph, state = nnx.split(run.model)
    forward = jax.jit(_logits, static_argnums=0, out_shardings=over_devices())
    logits = mesh.map_batches(
        partial(forward, graph, mesh.replicate(state)),
        pixels,
        np.empty((len(images), run.model.exits, 2), np.float32),
        inference_batch_size(),
        "Traces",
    )
    return np.subtract(logits[..., 1], logits[..., 0], dtype=np.float64)


def _logits(graph: nnx.GraphDef, state: nnx.State, pixels: dict[int, Pixels]) -> jax.Array:
    with full_precision():
        return nnx.merge(graph, state)(pixels)
