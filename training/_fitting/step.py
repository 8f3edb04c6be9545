"""One update of a network with several exits.

The loss is Σₑ wₑ · CE(logitsₑ, label), averaged over a batch's real images, with Σₑ wₑ = 1. Each
image's term is multiplied by the weight of its kind.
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
from numpy.typing import ArrayLike

from fredi_jax._base.cluster import over_devices
from fredi_jax.training._recipe import Recipe

_WARM_UP = 0.3  # share of the steps in which the one-cycle rate rises
_START = 1 / 25  # of its peak


class State(NamedTuple):
    """All that changes during training. Variables are kept flat, by their path in the network."""

    parameters: dict[str, Array]
    statistics: dict[str, Array]
    optimiser: Any


def compute_dtype(recipe: Recipe) -> DTypeLike:
    """The type that the stages compute in."""
    return jnp.bfloat16 if recipe.bfloat16 else jnp.float32


def learning_rates(recipe: Recipe, steps: int) -> optax.Schedule:
    """The learning rate as a function of the step, of `steps` in all."""
    peak = recipe.learning_rate
    if recipe.schedule == "constant":
        return optax.constant_schedule(peak)
    rising = int(_WARM_UP * steps) if recipe.schedule == "one-cycle" else 0
    return optax.warmup_cosine_decay_schedule(_START * peak, peak, rising, steps)


def _variables(network: nnx.Module) -> dict[str, nnx.Variable]:
    nodes = nnx.iter_graph(network)
    return {".".join(map(str, path)): x for path, x in nodes if isinstance(x, nnx.Variable)}


def _values(network: nnx.Module) -> tuple[dict[str, Array], dict[str, Array]]:
    """The parameters, and what the layers update themselves. Random streams are neither."""
    parameters, statistics = {}, {}
    for path, variable in _variables(network).items():
        if isinstance(variable, nnx.Param):
            parameters[path] = variable.get_value()
        elif not isinstance(variable, nnx.RngState):
            statistics[path] = variable.get_value()
    return parameters, statistics


class Learner:
    """The compiled `step` and `predict` of a network, as pure functions of a `State`.

    `network(inputs, training=..., dtype=...)` gives logits of shape [image, exit, 2].
    """

    def __init__(
        self, network: nnx.Module, recipe: Recipe, steps: int, class_weights: ArrayLike = (1, 1)
    ) -> None:
        self._class_weights = np.asarray(class_weights, np.float32)
        self._network = network
        self._recipe = recipe
        self._optimiser = optax.adamw(
            learning_rates(recipe, steps), weight_decay=recipe.weight_decay
        )
        self.step: Callable[..., tuple[State, Array]] = jax.jit(
            self._step, donate_argnums=0, out_shardings=over_devices()
        )
        self.predict: Callable[..., Array] = jax.jit(self._predict, out_shardings=over_devices())

    def start(self) -> State:
        """The state before the first step, as NumPy arrays."""
        parameters, statistics = _values(self._network)
        moments = jax.eval_shape(self._optimiser.init, parameters)  # AdamW starts from zeros
        zeros = jax.tree.map(lambda moment: np.zeros(moment.shape, moment.dtype), moments)
        return jax.device_get(State(parameters, statistics, zeros))

    def network(self, state: State) -> Any:
        """A copy of the network with the values of `state`."""
        network, values = nnx.clone(self._network), state.parameters | state.statistics
        for path, variable in _variables(network).items():
            if path in values:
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
            # Dropout's masks depend on the seed and the step alone, so a resumed run has the same.
            for key in _variables(network).values():
                if isinstance(key, nnx.RngKey):
                    key.set_value(jax.random.fold_in(key.get_value(), state.optimiser[0].count))
            logits = network(inputs, training=True, dtype=compute_dtype(self._recipe))
            losses = optax.softmax_cross_entropy(logits, jax.nn.one_hot(labels, 2)[:, None])
            shares = np.array(self._recipe.exit_weights or [1] * logits.shape[1], np.float32)
            weights = jnp.asarray(self._class_weights)[labels]
            loss = (weights * (losses * (shares / shares.sum())).sum(1)).mean(where=real)
            return loss, _values(network)[1]

        (loss, statistics), gradients = jax.value_and_grad(mean_loss, has_aux=True)(
            state.parameters
        )
        updates, moments = self._optimiser.update(gradients, state.optimiser, state.parameters)
        parameters: Any = optax.apply_updates(state.parameters, updates)
        return State(parameters, statistics, moments), loss * real.sum()
