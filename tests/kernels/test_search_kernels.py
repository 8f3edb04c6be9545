"""`count`, `decide` and `water_fill`, as a user composes them."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from fredi_jax import InputError, kernels
from support.exit_rule import classify, outcome

GRID = np.arange(9, dtype=np.float32) / 8
COSTS = [3, 5, 5, 11]


@pytest.fixture(scope="module")
def ues():
    """Half of the scores lie on a threshold."""
    random = np.random.default_rng(0)
    return random.integers(17, size=(5, 30, 4)).astype(np.float32) / 16, random.integers(
        2, size=(5, 30)
    )


def test_counts_under_jit_and_vmap_are_those_of_the_plain_rule(ues):
    counted = jax.jit(jax.vmap(kernels.count, (0, 0, None, None)))(*ues, jnp.array(COSTS), GRID)
    for ue, (scores, labels) in enumerate(zip(*ues, strict=True)):
        for low, high in zip(*np.triu_indices(len(GRID)), strict=True):
            found = tuple(np.asarray(counted)[:, ue, low, high])
            assert found == outcome(scores, labels, COSTS, GRID[low], GRID[high])


def test_counting_needs_no_loop_on_a_gpu(ues):
    count = jax.jit(jax.vmap(kernels.count, (0, 0, None, None)))
    lowered = count.trace(*ues, jnp.array(COSTS), GRID).lower(lowering_platforms=("cuda",))
    assert "scatter" in lowered.as_text() and "while" not in lowered.as_text()
    assert not re.search(
        r"f32\[[\d,]*\] = scatter-add",
        str(jax.make_jaxpr(kernels.count)(ues[0][0], ues[1][0], jnp.array(COSTS), GRID)),
    )


def test_costs_of_any_size_sum_to_float32_precision_and_have_a_gradient(ues):
    scores, labels, costs = ues[0][0], ues[1][0], np.float32([1e-3, 0.7, 3e8, 3.1e8])
    total = jax.jit(lambda costs: kernels.count(scores, labels, costs, GRID)[2])
    lows, highs = np.triu_indices(len(GRID))
    expected = [
        outcome(scores, labels, costs.tolist(), *pair)[2]
        for pair in zip(GRID[lows], GRID[highs], strict=True)
    ]
    np.testing.assert_allclose(np.asarray(total(costs))[lows, highs], expected, rtol=1e-6)
    leaving = np.bincount([classify(event, GRID[1], GRID[7])[1] for event in scores], minlength=4)
    np.testing.assert_array_equal(jax.grad(lambda costs: total(costs)[1, 7])(costs), leaving)


def test_decisions_for_many_pairs_at_once(ues):
    scores, (lows, highs) = ues[0][0], GRID[np.array(np.triu_indices(len(GRID)))]
    critical, exits = jax.jit(jax.vmap(kernels.decide, (None, 0, 0)))(scores, lows, highs)
    expected = [
        [classify(event, *pair) for event in scores] for pair in zip(lows, highs, strict=True)
    ]
    np.testing.assert_array_equal(np.stack([critical, exits], -1), expected)


def test_wrong_shapes_and_unsorted_thresholds_are_refused(ues):
    with pytest.raises(InputError, match=r"jax\.vmap"):
        kernels.count(*ues, COSTS, GRID)
    with pytest.raises(InputError, match="ascending"):
        kernels.count(ues[0][0], ues[1][0], COSTS, GRID[::-1])


def test_water_filling_equals_a_root_finder_and_has_its_gradient():
    random = np.random.default_rng(1)
    weights, caps = random.uniform(0.2, 3, (20, 6)), random.uniform(5, 30, (20, 6))
    rooms = random.uniform(0.2, 1.2, 20) * caps.sum(1)

    def shares(weight, cap, room):
        if cap.sum() <= room:
            return cap
        level = brentq(lambda x: np.minimum(weight * x, cap).sum() - room, 0, 1e3, xtol=1e-13)
        return np.minimum(weight * level, cap)

    expected = np.array(list(map(shares, weights, caps, rooms)))
    np.testing.assert_allclose(kernels.water_fill(weights, caps, rooms), expected)
    found = jax.jit(jax.vmap(kernels.water_fill))(weights, caps, rooms)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    slopes = jax.vmap(jax.jacobian(kernels.water_fill, 2))(weights, caps, rooms)
    more = np.array(list(map(shares, weights, caps, rooms + 1e-5)))
    np.testing.assert_allclose(slopes, (more - expected) / 1e-5, atol=1e-4)
