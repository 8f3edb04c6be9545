"""The edge classifier's own layers, on the last feature map of the frozen backbone.

    block     1×1 and 3×3 convolutions, each with layer normalisation and ReLU; average pooling
    adapter   a linear map to one angle in (−π/2, π/2) for each qubit
    circuit   hybrid: RY(angle) on each qubit, strongly entangling layers, ⟨Z⟩ of each qubit
              classical: tanh of a dense layer
    output    a linear map to the logits of the classes

With q qubits the circuit has q/3 layers of 3q rotations, so either kind has q² parameters. Layer
normalisation keeps no running statistics, so averaging the parameters averages everything.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from fredi_jax.models._backbone import FeatureMaps, pool
from fredi_jax.models._operations import convolve
from fredi_jax.runtime.edge.circuit import circuit

Parameters = dict[str, np.ndarray]

HEADS = ("hybrid", "classical")
QUBITS = (3, 6, 9, 12)

_WIDTH = 64
_ROTATIONS = 3  # for each qubit in a layer
_OUTPUT_GAIN = 4.0  # ⟨Z⟩ lies in [−1, 1], which would leave the logits slow to grow


def initial(head: str, channels: int, qubits: int, classes: int, seed: int) -> Parameters:
    """Random parameters. With one seed, the two heads differ only in the circuit."""
    random = np.random.default_rng(seed)

    def kernel(*shape: int) -> np.ndarray:
        return random.normal(0, math.prod(shape[:-1]) ** -0.5, shape)

    parameters = {
        "block.reduce.kernel": kernel(1, 1, channels, _WIDTH),
        "block.reduce.bias": np.zeros(_WIDTH),
        "block.mix.kernel": kernel(3, 3, _WIDTH, _WIDTH),
        "block.mix.bias": np.zeros(_WIDTH),
        "adapter.kernel": kernel(_WIDTH, qubits),
        "adapter.bias": np.zeros(qubits),
        "output.kernel": kernel(qubits, classes),
        "output.bias": np.zeros(classes),
        "circuit.weights": random.normal(0, 1, (qubits // _ROTATIONS, qubits, _ROTATIONS))
        if head == "hybrid"
        else kernel(qubits, qubits),
    }
    return {name: values.astype(np.float32) for name, values in parameters.items()}


@functools.partial(jax.jit, static_argnames="head")
def logits(head: str, parameters: Parameters, maps: FeatureMaps) -> Float[Array, "image class"]:
    x = maps
    for layer in ("block.reduce", "block.mix"):
        x = jax.nn.standardize(convolve(x, parameters[f"{layer}.kernel"], 1))
        x = jax.nn.relu(x + parameters[f"{layer}.bias"])
    angles = jnp.tanh(pool(x) @ parameters["adapter.kernel"] + parameters["adapter.bias"])
    middle = circuit if head == "hybrid" else _dense
    measured = middle(math.pi / 2 * angles, parameters["circuit.weights"])
    return _OUTPUT_GAIN * measured @ parameters["output.kernel"] + parameters["output.bias"]


def _dense(angles: Array, weights: np.ndarray) -> Array:
    return jnp.tanh(angles @ weights)
