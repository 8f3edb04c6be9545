"""A backbone as separately compiled parts: from one exit to the next, or stage by stage."""

import hashlib
import weakref
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jaxtyping import Float

from fredi_jax.models import _tensors as tensors
from fredi_jax.models._backbone import Backbone, normalise
from fredi_jax.models._exits import spelled
from fredi_jax.models._layers import Head
from fredi_jax.models._operations import full_precision
from fredi_jax.training._runs.run import Run

Rows = Sequence[Any]  # an array for each image, so that regrouping images compiles nothing

_CACHED_VALUES = 2**17
_ONE_CORE: dict[str, Any] = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
}


def batch_sizes(values: int) -> tuple[int, ...]:
    """The sizes to run a part in, largest first, if one image's input has this many values.

    On a CPU, batches pay only while their feature maps stay in the cache.
    """
    if jax.default_backend() != "cpu":
        return 64, 8, 1
    return (*(size for size in (16, 4) if size * values <= _CACHED_VALUES), 1)


class Part(NamedTuple):
    """The stages that follow `done` others, and the head on their result, if there is one."""

    done: int
    stages: Sequence[nnx.Module]
    head: Head | None


def parts_of(run: Run) -> list[Part]:
    """What each exit adds to the one before. At a new size, it starts from the picture."""
    stages, parts = list(run.model.stages), []
    reached: dict[int, int] = {}
    for (size, stage), head in zip(run.exits, run.model.heads, strict=True):
        done, reached[size] = reached.get(size, 0), stage
        parts.append(Part(done, stages[done:stage], head))
    return parts


class Stages:
    """Parts of a model whose weights no longer change. Each compiles when first reached."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.exits = len(parts)
        # The weights are compiled in as constants, so XLA folds the batch norms once.
        calls = [partial(_forward, part) for part in parts]
        self._spread = [jax.jit(call) for call in calls]
        self._serial = [jax.jit(call, compiler_options=_ONE_CORE) for call in calls]

    def run(self, part: int, rows: Rows, busy: bool) -> tuple[Rows, Float[np.ndarray, " image"]]:
        """The feature maps and the float64 margins of one batch. A first stage takes RGB bytes.

        If other batches keep the cores `busy`, spreading this one over them would only cost time.
        """
        if jax.default_backend() == "cpu":  # where NumPy shares the memory, and regroups it faster
            batch = rows[0][None] if len(rows) == 1 else np.stack(rows)
            maps, logits = (self._serial if busy else self._spread)[part](batch)
            features = list(np.asarray(maps))
        else:
            maps, logits = self._spread[part](_stack(rows))
            features = _unstack(maps)
        normal, critical = np.asarray(logits, np.float64).T
        return features, critical - normal


_stack, _unstack = jax.jit(jnp.stack), jax.jit(jnp.unstack)


def _forward(part: Part, x: Array) -> tuple[Array, Array]:
    with full_precision():
        x = x if part.done else normalise(x)
        for stage in part.stages:
            x = stage(x, False)
        return x, part.head.logits(x) if part.head else jnp.zeros((len(x), 2))


class Compiled(NamedTuple):
    """A run's model as devices and as servers go through it.

    Attributes:
        backbone: what two runs must share for one to resume from the other's feature maps.
        head_weights: for each exit, what each channel adds to the score of a place.
    """

    by_exit: Stages
    by_stage: Stages
    backbone: str
    head_weights: list[np.ndarray]


_known = weakref.WeakKeyDictionary[Backbone, Compiled]()


def compiled(run: Run) -> Compiled:
    """The run's parts, which keep their compilations for as long as its model lives."""
    model = run.model
    if model not in _known:
        by_exit = by_stage = Stages(parts_of(run))
        backbone = f"{run.recipe.model} at {run.recipe.size} px, weights {_digest(model)[:16]}"
        if model.chosen:
            by_stage = Stages([Part(done, [x], None) for done, x in enumerate(model.stages)])
            backbone += f", exits {spelled(run.exits)}"
        if run.view == "change":
            backbone += ", change view"
        kernels = (np.asarray(head.kernel.get_value()) for head in model.heads)
        _known[model] = Compiled(by_exit, by_stage, backbone, [x[:, 1] - x[:, 0] for x in kernels])
    return _known[model]


def _digest(model: Backbone) -> str:
    """The SHA-256 of the stages' weights. The heads play no part in a feature map."""
    digest = hashlib.sha256()
    for _, variable in sorted(tensors.variables(model, heads=False).items()):
        digest.update(np.asarray(variable.get_value()).tobytes())
    return digest.hexdigest()
