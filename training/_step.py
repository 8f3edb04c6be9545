"""One update of a network with several exits.

The loss is Σₑ wₑ · CE(logitsₑ, label), averaged over a batch's real images, with Σₑ wₑ = 1.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from fredi_jax.training._mesh import everywhere
from fredi_jax.training._recipe import Recipe, optimiser


class State(NamedTuple):
    """All that changes during training. Variables are kept flat, by their path in the network."""

    parameters: dict[str, Array]
    statistics: dict[str, Array]
    optimiser: Any


def compute_dtype(recipe: Recipe) -> DTypeLike:
    """The type that the stages compute in."""
    return jnp.bfloat16 if recipe.bfloat16 else jnp.float32


def _variables(
    network: nnx.Module, kind: type[nnx.Variable] = nnx.Variable
) -> dict[str, nnx.Variable]:
    return {
        ".".join(map(str, path)): node
        for path, node in nnx.iter_graph(network)
        if isinstance(node, kind)
    }


def _values(network: nnx.Module, kind: type[nnx.Variable]) -> dict[str, Array]:
    return {path: variable.get_value() for path, variable in _variables(network, kind).items()}


class Learner:
    """The compiled `step` and `predict` of a network, as pure functions of a `State`.

    `network(inputs, training=..., dtype=...)` gives logits of shape [image, exit, 2].
    """

    def __init__(self, network: nnx.Module, recipe: Recipe, steps: int) -> None:
        self._network = network
        self._recipe = recipe
        self._optimiser = optimiser(recipe, steps)
        self.step: Callable[..., tuple[State, Array]] = jax.jit(
            self._step, donate_argnums=0, out_shardings=everywhere()
        )
        self.predict: Callable[..., Array] = jax.jit(self._predict, out_shardings=everywhere())

    def start(self) -> State:
        """The state before the first step, as NumPy arrays."""
        parameters = _values(self._network, nnx.Param)
        moments = jax.eval_shape(self._optimiser.init, parameters)  # AdamW starts from zeros
        zeros = jax.tree.map(lambda moment: np.zeros(moment.shape, moment.dtype), moments)
        return jax.device_get(State(parameters, _values(self._network, nnx.BatchStat), zeros))

    def network(self, state: State) -> Any:
        """A copy of the network with the values of `state`."""
        network, values = nnx.clone(self._network), state.parameters | state.statistics
        for path, variable in _variables(network).items():
            variable.set_value(values[path])
        return network

    def _predict(self, state: State, inputs: Array) -> Float[Array, "image exit 2"]:
        return self.network(state)(inputs, training=False, dtype=compute_dtype(self._recipe))

    def _step(
        self, state: State, inputs: Array, labels: Int[Array, " image"], real: Bool[Array, " image"]
    ) -> tuple[State, Array]:
        """The next state, and the sum of the real images' losses."""

        def mean_loss(parameters: dict[str, Array]) -> tuple[Array, dict[str, Array]]:
            network = self.network(state._replace(parameters=parameters))
            logits = network(inputs, training=True, dtype=compute_dtype(self._recipe))
            losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, 2)[:, None])
            shares = np.array(self._recipe.exit_weights or [1] * logits.shape[1], np.float32)
            loss = (losses * (shares / shares.sum())).sum(1).mean(where=real)
            return loss, _values(network, nnx.BatchStat)

        (loss, statistics), gradients = jax.value_and_grad(mean_loss, has_aux=True)(
            state.parameters
        )
        updates, moments = self._optimiser.update(gradients, state.optimiser, state.parameters)
        parameters: Any = optax.apply_updates(state.parameters, updates)
        return State(parameters, statistics, moments), loss * real.sum()
