import subprocess
import sys
from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq

from fredi_jax.kernels._links import minimum_bandwidth, secrecy_rate

RATE, LIMIT = 1e7, 20e6
SIGNAL = 10 ** np.random.default_rng(0).uniform(7.5, 14, 24)
LEAK = SIGNAL * 10 ** np.random.default_rng(1).uniform(-6, -0.7, 24)


def by_root_finder(rate, signal, leak):
    def surplus(bandwidth):
        return bandwidth * (np.log2(1 + signal / bandwidth) - np.log2(1 + leak / bandwidth)) - rate

    return brentq(surplus, 1, LIMIT, xtol=1e-9)


def test_both_libraries_match_a_root_finder():
    expected = [by_root_finder(RATE, *powers) for powers in zip(SIGNAL, LEAK, strict=True)]
    on_host = minimum_bandwidth(RATE, SIGNAL, LEAK, LIMIT)
    batched = jax.jit(jax.vmap(minimum_bandwidth, (None, 0, 0, None)))(RATE, SIGNAL, LEAK, LIMIT)
    assert type(on_host) is np.ndarray and batched.dtype == jnp.float32
    assert on_host == pytest.approx(expected, rel=1e-12)
    assert batched == pytest.approx(np.array(expected), rel=1e-5)
    assert (secrecy_rate(on_host, SIGNAL, LEAK) >= RATE).all()


@pytest.mark.parametrize("wide", [False, True])
def test_the_gradient_is_the_finite_difference(wide):
    points = np.column_stack([np.full(len(SIGNAL), RATE), SIGNAL, LEAK])
    with jax.enable_x64(wide):
        gradients = jax.jit(jax.vmap(jax.grad(lambda x: minimum_bandwidth(*x, LIMIT))))(points)
    for point, gradient in zip(points, np.asarray(gradients), strict=True):
        for step, found in zip(np.diag(1e-3 * point), gradient, strict=True):
            rise = by_root_finder(*point + step) - by_root_finder(*point - step)
            assert found == pytest.approx(rise / (2 * step.sum()), rel=1e-3, abs=0)


def test_the_second_derivative_is_the_finite_difference():
    with jax.enable_x64():
        found = float(jax.jit(jax.hessian(minimum_bandwidth))(RATE, 1e9, 1e6, LIMIT))
    below, at, above = (by_root_finder(RATE + step, 1e9, 1e6) for step in (-1e4, 0, 1e4))
    assert found == pytest.approx((below - 2 * at + above) / 1e8, rel=1e-3, abs=0)


def test_links_that_cannot_work_leave_the_gradient_finite():
    def total(signal):
        needed = minimum_bandwidth(RATE, signal, jnp.array([1e6, 1e6, 0, 0]), LIMIT)
        return jnp.where(jnp.isfinite(needed), needed, 0).sum()

    gradient = jax.jit(jax.grad(total))(jnp.array([1e9, 1e5, 0, 1e3]))
    assert gradient[0] < 0 and gradient[1:].tolist() == [0, 0, 0]


def test_integers_no_rate_and_no_limit():
    expected = by_root_finder(RATE, 1e12, 0)
    assert minimum_bandwidth([0, 10**7], 10**12, 0, np.inf) == pytest.approx([0, expected])
    found = minimum_bandwidth(jnp.array([0, 10**7]), 10**12, 0, np.inf)
    assert found.tolist() == pytest.approx([0, expected], rel=1e-5)


def test_the_rate_stays_exact_where_the_two_logarithms_nearly_cancel():
    bandwidth, signal, leak = 1e6, 1e12 + 1, 1e12
    heard, leaked = ((1 + Decimal(power) / Decimal(bandwidth)).ln() for power in (signal, leak))
    exact = float(Decimal(bandwidth) * (heard - leaked) / Decimal(2).ln())
    assert secrecy_rate(bandwidth, signal, leak) == pytest.approx(exact, rel=1e-12, abs=0)
    assert secrecy_rate(bandwidth, leak, signal) == secrecy_rate(0.0, signal, 0.0) == 0


def test_numpy_input_imports_no_jax():
    script = (
        "import sys; from fredi_jax.kernels._links import minimum_bandwidth;"
        "minimum_bandwidth(1e7, 1e9, 1e6, 2e7); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
