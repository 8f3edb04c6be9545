"""A backbone as separately compiled stages."""

import hashlib
import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone, normalise, pool
from fredi_jax.models._layers import Chain, Head

Rows = Sequence[Any]  # an array for each image, so that regrouping images compiles nothing

_CACHED_VALUES = 2**17
_ONE_CORE: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}


def batch_sizes(values: int) -> tuple[int, ...]:
    """The sizes to run a stage in, largest first, if one image's input has this many values.

    On a CPU, batches pay only while their feature maps stay in the cache.
    """
    if jax.default_backend() != "cpu":
        return 64, 8, 1
    return (*(size for size in (16, 4) if size * values <= _CACHED_VALUES), 1)


class Stages:
    """The stages of a model whose weights no longer change. Each compiles when first reached."""

    def __init__(self, model: Backbone) -> None:
        self.exits = model.exits
        self.digest = _digest(model)
        # The weights are compiled in as constants, so XLA folds the batch norms once.
        calls = [
            partial(_stage, stage, head, index == 0)
            for index, (stage, head) in enumerate(zip(model.stages, model.heads, strict=True))
        ]
        self._spread = [jax.jit(call) for call in calls]
        self._serial = [jax.jit(call, compiler_options=_ONE_CORE) for call in calls]

    def run(self, stage: int, rows: Rows, busy: bool) -> tuple[Rows, Float[np.ndarray, " image"]]:
        """The feature maps and the float64 margins of one batch. Stage 0 takes RGB bytes.

        If other batches keep the cores `busy`, spreading this one over them would only cost time.
        """
        if jax.default_backend() == "cpu":  # where NumPy shares the memory, and regroups it faster
            batch = rows[0][None] if len(rows) == 1 else np.stack(rows)
            maps, logits = (self._serial if busy else self._spread)[stage](batch)
            features = list(np.asarray(maps))
        else:
            maps, logits = self._spread[stage](_stack(rows))
            features = _unstack(maps)
        normal, critical = np.asarray(logits, np.float64).T
        return features, critical - normal


_stack, _unstack = jax.jit(jnp.stack), jax.jit(jnp.unstack)


def _stage(stage: Chain, head: Head, first: bool, x: Array) -> tuple[Array, Array]:
    features = stage(normalise(x) if first else x, False)
    return features, head(pool(features))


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
