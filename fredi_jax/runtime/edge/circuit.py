"""The hybrid head's variational circuit, simulated without noise on a state vector.

Each qubit starts in RY(angle)|0⟩. A layer turns every qubit by RZ·RY·RZ, and then lets qubit i
control a NOT on qubit i + r, around the ring, where r is 1 in the first layer, 2 in the second and
so on. These are the strongly entangling layers of Schuld et al. (arXiv:1804.00633), with the
conventions of PennyLane: qubit 0 is the highest bit of a basis state's number.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

_EXACT = jax.lax.Precision.HIGHEST  # accelerators would otherwise round the amplitudes


@jax.jit
def circuit(
    angles: Float[Array, "image qubit"], weights: Float[Array, "layer qubit 3"]
) -> Float[Array, "image qubit"]:
    """⟨Z⟩ of each qubit after the layers."""
    (images, qubits), layers = angles.shape, len(weights)
    bits = np.arange(2**qubits)[:, None] >> np.arange(qubits)[::-1] & 1

    def turn(state: Array, gate: Array) -> tuple[Array, None]:
        # The first qubit is turned and moves to the end, so a whole layer restores the order.
        turned = jnp.einsum("ab,ibr->ira", gate, state.reshape(images, 2, -1), precision=_EXACT)
        return turned.reshape(state.shape), None

    def layer(state: Array, parts: tuple[Array, Array]) -> tuple[Array, None]:
        gates, sources = parts
        return jax.lax.scan(turn, state, gates)[0][:, sources], None

    halves = angles[:, None] / 2
    start = jnp.where(bits, jnp.sin(halves), jnp.cos(halves)).prod(-1)
    gates = _rotations(weights)
    rings = jnp.stack([_ring(bits, 1 + index % (qubits - 1)) for index in range(layers)])
    state, _ = jax.lax.scan(layer, start.astype(gates.dtype), (gates, rings))
    return jnp.matmul(state.real**2 + state.imag**2, 1 - 2 * bits, precision=_EXACT)


def _rotations(weights: Float[Array, "layer qubit 3"]) -> Complex[Array, "layer qubit 2 2"]:
    """RZ(ω) RY(θ) RZ(φ) for each triple (φ, θ, ω)."""
    phi, theta, omega = jnp.moveaxis(weights / 2, -1, 0)
    stay = jnp.exp(-1j * (phi + omega)) * jnp.cos(theta)
    flip = jnp.exp(-1j * (phi - omega)) * jnp.sin(theta)
    return jnp.stack([stay, -flip.conj(), flip, stay.conj()], -1).reshape(*phi.shape, 2, 2)


def _ring(bits: Int[np.ndarray, "state qubit"], reach: int) -> Int[np.ndarray, " state"]:
    """For each basis state, the one that a ring of controlled NOTs turns into it."""
    bits, qubits = bits.copy(), bits.shape[1]
    for control in range(qubits):
        bits[:, (control + reach) % qubits] ^= bits[:, control]
    return np.argsort(bits @ 2 ** np.arange(qubits)[::-1])
