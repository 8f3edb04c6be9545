"""Convolutions and pooling, with their gradients, in the forms that XLA runs fastest on a CPU.

A window operation y[o] = Σₜ k[t]·x[s·o + t − r], with taps t, stride s and radius r, is a sum of
shifted feature maps, and so are its gradients:

    dk[t] = Σₒ dy[o]·x[s·o + t − r]        dx[p] = Σₜ k[t]·dy[(p + r − t)/s]

The last sum takes the taps that make the division exact. The gradients are written out because
automatic differentiation would store a padded copy of the feature map for every tap.
"""

from collections.abc import Callable
from functools import partial, reduce
from itertools import product

import jax
import jax.numpy as jnp
from flax import nnx
from jax import Array, lax

_POOL_SIDE, _POOL_STRIDE = 3, 2


def _windows(x: Array, side: int, stride: int, fill: float = 0) -> list[Array]:
    """For each tap, in row order, the value under it at every output position."""
    batch, height, width, channels = x.shape
    edge, none = (side // 2, side // 2, 0), (0, 0, 0)
    padded = lax.pad(x, jnp.array(fill, x.dtype), [none, edge, edge, none])
    steps = (1, stride, stride, 1)
    return [
        lax.slice(padded, (0, i, j, 0), (batch, i + height, j + width, channels), steps)
        for i, j in product(range(side), repeat=2)
    ]


def _spread(through: Callable[[int, int], Array], side: int, stride: int, x: Array) -> Array:
    """The gradient of `x`. `through(tap, shift)` is what a tap returns from `_windows(dy)[shift]`.

    Positions with equal remainders by the stride use the same taps, so each such phase is a sum
    of shifted maps. The phases are then interleaved.
    """
    radius = side // 2

    def taps(remainder: int) -> list[tuple[int, int]]:
        offsets = [(tap, remainder + radius - tap) for tap in range(side)]
        return [(tap, radius + offset // stride) for tap, offset in offsets if offset % stride == 0]

    def phase(row: int, column: int) -> Array:
        pairs = product(taps(row), taps(column))
        return reduce(jnp.add, [through(i * side + j, u * side + v) for (i, u), (j, v) in pairs])

    phases = [[phase(row, column) for column in range(stride)] for row in range(stride)]
    batch, height, width, channels = phases[0][0].shape
    whole = jnp.concatenate([jnp.concatenate(row, axis=3) for row in phases], axis=2)
    return whole.reshape(batch, height * stride, width * stride, channels)[
        :, : x.shape[1], : x.shape[2]
    ]


@partial(jax.custom_vjp, nondiff_argnums=(2,))
def depthwise(x: Array, kernel: Array, stride: int) -> Array:
    """A convolution with a [side, side, 1, channel] kernel: one multiply-add for each tap."""
    side = kernel.shape[0]
    weights = jnp.unstack(kernel.reshape(side * side, -1))
    return reduce(jnp.add, map(jnp.multiply, _windows(x, side, stride), weights))


def _depthwise_backward(stride: int, saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    x, kernel = saved
    side = kernel.shape[0]
    weights, shifted = jnp.unstack(kernel.reshape(side * side, -1)), _windows(dy, side, 1)
    dx = _spread(lambda tap, shift: weights[tap] * shifted[shift], side, stride, x)
    # One pass sums all taps. Along the width alone it vectorises, and little is left to add.
    terms = [(window * dy).astype(jnp.float32) for window in _windows(x, side, stride)]
    rows = lax.reduce(terms, [0.0] * len(terms), lambda a, b: list(map(lax.add, a, b)), [2])
    dk = jnp.stack([row.sum((0, 1)) for row in rows])
    return dx, dk.reshape(kernel.shape).astype(kernel.dtype)


def pointwise(x: Array, kernel: Array, stride: int) -> Array:
    """A 1×1 convolution as a matrix product."""
    return _product(x[:, ::stride, ::stride], kernel[0, 0])


@jax.custom_vjp
def _product(x: Array, matrix: Array) -> Array:
    return x @ matrix


def _product_backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array, Array]:
    # The barriers keep the transposes out of the products, which would take a slower kernel.
    x, matrix = saved
    inputs, outputs = matrix.shape
    dx = dy @ lax.optimization_barrier(matrix.T)
    x, dy = x.reshape(-1, inputs), dy.reshape(-1, outputs)
    if inputs <= outputs:
        return dx, lax.optimization_barrier(lax.optimization_barrier(x).T) @ dy
    return dx, lax.optimization_barrier(lax.optimization_barrier(dy.T) @ x).T


def xla_max_pool(x: Array) -> Array:
    """XLA's 3×3 max pooling at stride 2. Only its gradient is slow."""
    return nnx.max_pool(x, (_POOL_SIDE,) * 2, (_POOL_STRIDE,) * 2, [(1, 1)] * 2)


max_pool = jax.custom_vjp(xla_max_pool)


def _max_pool_backward(saved: tuple[Array, Array], dy: Array) -> tuple[Array]:
    """Of equal values in a window, the first gets the gradient."""
    x, y = saved
    winner = jnp.zeros_like(y)
    for tap, window in reversed(list(enumerate(_windows(x, _POOL_SIDE, _POOL_STRIDE, -jnp.inf)))):
        winner = jnp.where(window == y, tap, winner)
    winners, shifted = _windows(winner, _POOL_SIDE, 1), _windows(dy, _POOL_SIDE, 1)

    def through(tap: int, shift: int) -> Array:
        return jnp.where(winners[shift] == tap, shifted[shift], 0)

    return (_spread(through, _POOL_SIDE, _POOL_STRIDE, x),)


depthwise.defvjp(lambda x, k, stride: (depthwise(x, k, stride), (x, k)), _depthwise_backward)
_product.defvjp(lambda x, matrix: (_product(x, matrix), (x, matrix)), _product_backward)
max_pool.defvjp(lambda x: (y := max_pool(x), (x, y)), _max_pool_backward)
