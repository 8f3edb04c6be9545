import numpy as np
import pytest

from fredi_jax._network.links import feasible_links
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
