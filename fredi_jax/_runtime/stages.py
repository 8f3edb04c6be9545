"""A backbone as separately compiled stages."""

import hashlib
import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jaxtyping import Float

from fredi_jax._models import tensors
from fredi_jax._models.backbone import Backbone, normalise, pool

Rows = Sequence[Any]  # an array for each image, so that regrouping images compiles nothing


class Stages:
    """The stages of a model whose weights no longer change. Each compiles when first reached."""

    def __init__(self, model: Backbone) -> None:
        self.exits = model.exits
        self.digest = _digest(model)
        self.sizes = [(4, 1)] * self.exits
        self._calls = []
        for index, layers in enumerate(zip(model.stages, model.heads, strict=True)):
            graph, state = nnx.split(layers)
            weights, tree = jax.tree.flatten(state)
            self._calls.append(partial(jax.jit(partial(_stage, graph, tree, index == 0)), weights))

    def run(self, stage: int, rows: Rows) -> tuple[Rows, Float[np.ndarray, " image"]]:
        """The feature maps and the float64 margins of one batch. Stage 0 takes RGB bytes."""
        features, logits = self._calls[stage](rows)
        normal, critical = np.asarray(logits, np.float64).T
        return features, critical - normal


def _stage(
    graph: nnx.GraphDef, tree: Any, first: bool, weights: list[Array], rows: Rows
) -> tuple[Rows, Array]:
    stage, head = nnx.merge(graph, tree.unflatten(weights))
    x = jnp.stack(rows)
    features = stage(normalise(x) if first else x, False)
    return jnp.unstack(features), head(pool(features))


def _digest(model: Backbone) -> str:
    """The SHA-256 of the stages' weights. The heads play no part in a feature map."""
    digest = hashlib.sha256()
    for _, variable in sorted(tensors.variables(model, heads=False).items()):
        digest.update(np.asarray(variable.get_value()).tobytes())
    return digest.hexdigest()


_known = weakref.WeakKeyDictionary[Backbone, Stages]()


def stages_of(model: Backbone) -> Stages:
    """The model's stages, which keep their compilations for as long as the model lives."""
    if model not in _known:
        _known[model] = Stages(model)
    return _known[model]
