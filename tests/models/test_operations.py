"""The CPU routes against XLA's primitives, and the batch norm against Flax's."""

from functools import partial

import jax
import numpy as np
import pytest
from flax import nnx

from fredi_jax.models import _cpu as cpu
from fredi_jax.models import _operations as operations

SHAPES = [(8, 8), (7, 10), (1, 2)]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def assert_same_values_and_gradients(ours, reference, *inputs):
    def results(function, *inputs):
        y, pull_back = jax.vjp(function, *inputs)
        return y, *pull_back(normal(*y.shape, seed=9))

    found, expected = (jax.jit(partial(results, f))(*inputs) for f in (ours, reference))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize(
    ("shape", "kernel"),
    [
        *((shape, (3, 3, 1, 5)) for shape in SHAPES),
        ((7, 6), (5, 5, 1, 5)),
        ((7, 6), (1, 1, 5, 9)),
        ((7, 6), (1, 1, 5, 3)),
    ],
)
def test_convolution_has_the_primitives_values_and_gradients(shape, kernel, stride):
    assert_same_values_and_gradients(
        partial(operations.convolve, stride=stride),
        partial(operations.xla_convolve, stride=stride),
        normal(2, *shape, 5),
        normal(*kernel, seed=1),
    )


@pytest.mark.parametrize("shape", SHAPES)
def test_max_pool_has_the_primitives_gradient_also_among_ties(shape):
    assert_same_values_and_gradients(
        operations.max_pool, cpu.xla_max_pool, normal(2, *shape, 3).round()
    )


def test_batch_norm_has_flaxs_values_and_gradients():
    def flax_norm(x, scale, bias):
        plain = nnx.BatchNorm(4, use_scale=False, use_bias=False, rngs=nnx.Rngs(0))
        return plain(x) * scale + bias

    assert_same_values_and_gradients(
        lambda *inputs: operations.batch_norm(*inputs)[0],
        flax_norm,
        3 * normal(3, 5, 4, 4) + 2,
        normal(4, seed=1),
        normal(4, seed=2),
    )


@pytest.mark.parametrize(("platform", "grouped"), [("cpu", False), ("cuda", True)])
def test_only_accelerators_get_the_grouped_convolution(platform, grouped):
    depthwise = jax.jit(partial(operations.convolve, stride=1))
    lowered = jax.export.export(depthwise, platforms=[platform])(
        normal(1, 4, 4, 5), normal(3, 3, 1, 5)
    )
    assert ("feature_group_count = 5" in lowered.mlir_module()) == grouped
