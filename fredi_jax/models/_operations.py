"""Convolution, pooling and batch normalisation, with PyTorch's padding and constants.

Feature maps are [image, height, width, channel] and kernels [height, width, in, out].
Accelerators get XLA's primitives; CPUs get the equivalent forms of `cpu`.
"""

from contextlib import AbstractContextManager
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from fredi_jax.models import _cpu as cpu

_EPSILON = 1e-5
_POSITIONS = (0, 1, 2)


def full_precision() -> AbstractContextManager:
    """Have the products traced inside use all bits of float32.

    GPUs and TPUs round their inputs by default, which moves margins enough that thresholds would
    not carry over from one machine to another.
    """
    return jax.default_matmul_precision("highest")


def xla_convolve(x: Array, kernel: Array, stride: int) -> Array:
    """XLA's convolution, padded by half the kernel on every side; grouped if the kernel is."""
    return lax.conv_general_dilated(
        x,
        kernel,
        (stride, stride),
        [(side // 2, side // 2) for side in kernel.shape[:2]],
        dimension_numbers=("NHWC", "HWIO", "NHWC"),
        feature_group_count=x.shape[-1] // kernel.shape[2],
    )


@partial(jax.jit, static_argnames="stride")
def convolve(x: Array, kernel: Array, stride: int) -> Array:
    """`xla_convolve`, by the fastest route for the platform."""
    if kernel.shape[:2] == (1, 1):
        on_cpu = cpu.pointwise
    elif kernel.shape[2] == 1:
        on_cpu = cpu.depthwise
    else:  # inside a platform branch, its gradient would fall back to a slow CPU kernel
        return xla_convolve(x, kernel, stride)
    return lax.platform_dependent(
        x, kernel, cpu=partial(on_cpu, stride=stride), default=partial(xla_convolve, stride=stride)
    )


def max_pool(x: Array) -> Array:
    """3×3 max pooling at stride 2, by the fastest route for the platform."""
    return lax.platform_dependent(x, cpu=cpu.max_pool, default=cpu.xla_max_pool)


def standardise(x: Array, scale: Array, bias: Array, mean: Array, variance: Array) -> Array:
    """scale · (x − mean) / √(variance + ε) + bias, as one multiply-add for each value."""
    gain = scale * lax.rsqrt(variance + _EPSILON)
    # Without the barrier, XLA would compute both again for every position.
    gain, shift = lax.optimization_barrier((gain, bias - mean * gain))
    return x * gain + shift


@jax.custom_vjp
def batch_norm(x: Array, scale: Array, bias: Array) -> tuple[Array, Array, Array]:
    """`x` standardised by its own mean and variance, and those two, which carry no gradient."""
    mean = x.mean(_POSITIONS)
    variance = jnp.maximum((x * x).mean(_POSITIONS) - mean * mean, 0)
    return standardise(x, scale, bias, mean, variance), mean, variance


def _batch_norm_forward(x: Array, scale: Array, bias: Array) -> tuple[tuple, tuple]:
    y, mean, variance = batch_norm(x, scale, bias)
    return (y, mean, variance), (x, scale, mean, variance)


def _batch_norm_backward(saved: tuple, gradients: tuple) -> tuple[Array, Array, Array]:
    """The closed form, which needs two sums over the batch and stores nothing but `x`."""
    (x, scale, mean, variance), dy = saved, gradients[0]
    count = x.size // x.shape[-1]
    inverse = lax.rsqrt(variance + _EPSILON)
    dbias = dy.sum(_POSITIONS)
    dscale = ((dy * x).sum(_POSITIONS) - mean * dbias) * inverse
    gain = scale * inverse
    slope = gain * inverse * dscale / count
    gain, slope, shift = lax.optimization_barrier(
        (gain, slope, slope * mean - gain * dbias / count)
    )
    return gain * dy - slope * x + shift, dscale, dbias


batch_norm.defvjp(_batch_norm_forward, _batch_norm_backward)
