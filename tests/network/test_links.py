from decimal import Decimal

import jax
import numpy as np
import pytest

from fredi_jax._network.links import feasible_links, minimum_bandwidth, secrecy_rate
from support.enumeration import needed_bandwidth
from support.networks import awkward, tiny


def test_feasible_pairs_and_bandwidths_match_a_root_finder():
    for scenario in map(awkward, range(0, 90, 3)):
        links, needed = feasible_links(scenario), needed_bandwidth(scenario)
        assert np.array_equal([links.ue, links.server], np.nonzero(np.isfinite(needed)))
        assert links.bandwidth_hz == pytest.approx(needed[links.ue, links.server], rel=1e-7)
        assert (links.bandwidth_hz >= needed[links.ue, links.server]).all()


def test_noise_of_one_link_or_eavesdropper_acts_like_less_gain():
    gains = tiny().gain_db - [[0, 3], [0, 0], [0, 0]]
    weaker = tiny(gain_db=gains, eavesdropper_gain_db=[-118, -122, -118])
    noisier = tiny(
        noise_dbm_per_hz=[[-174, -171], [-174, -174], [-174, -174]],
        eavesdropper_noise_dbm_per_hz=[-174, -170, -174],
    )
    assert feasible_links(noisier).bandwidth_hz == pytest.approx(
        feasible_links(weaker).bandwidth_hz
    )


def test_the_rate_stays_exact_where_the_two_logarithms_nearly_cancel():
    bandwidth, signal, leak = 1e6, 1e12 + 1, 1e12
    heard, leaked = ((1 + Decimal(power) / Decimal(bandwidth)).ln() for power in (signal, leak))
    with jax.enable_x64():
        rate = float(secrecy_rate(bandwidth, signal, leak))
        assert secrecy_rate(bandwidth, leak, signal) == secrecy_rate(0.0, signal, 0.0) == 0
    exact = float(Decimal(bandwidth) * (heard - leaked) / Decimal(2).ln())
    assert rate == pytest.approx(exact, rel=1e-12, abs=0)


def test_links_batch_over_realizations_and_leave_jax_as_it_was():
    signal = 10 ** np.random.default_rng(0).uniform(6, 11, (4, 5, 3))
    with jax.enable_x64():
        together = np.asarray(minimum_bandwidth(1e7, signal, 1e6, 20e6))
        apart = np.stack([minimum_bandwidth(1e7, one, 1e6, 20e6) for one in signal])
    assert 0 < np.isinf(together).sum() < together.size
    np.testing.assert_allclose(together, apart, rtol=1e-12)
    feasible_links(tiny())
    assert not jax.config.jax_enable_x64
