"""Outage under Rayleigh fading, against channels drawn at random."""

import numpy as np
import pytest

from fredi_jax import InputError, Scenario
from fredi_jax._network.links import LinkBudget
from fredi_jax.solvers import allocate
from fredi_jax.solvers.results import check
from support.networks import tiny

DRAWS = 200_000
RATE = 1048576 / 0.1


def late_share(bandwidth_hz, gain_db, eavesdropper_gains_db, random):
    """From the rate formula alone: the best eavesdropper of each draw counts."""

    def shannon(db):
        noise_w = 10 ** (-174 / 10) / 1000 * bandwidth_hz
        gains = 10 ** (db / 10) * random.exponential(size=DRAWS)
        return bandwidth_hz * np.log2(1 + 0.2 * gains / noise_w)

    return np.mean(shannon(gain_db) - np.max([*map(shannon, eavesdropper_gains_db)], 0) < RATE)


def assert_within_sampling_error(share, probability):
    assert abs(share - probability) <= 4 * np.sqrt(probability * (1 - probability) / DRAWS) + 1e-5


def test_the_closed_form_and_the_checker_equal_a_simulation():
    random = np.random.default_rng(0)
    gains = random.uniform(-130, -60, 40)
    leaks = np.where(np.arange(40) < 5, -np.inf, gains + random.uniform(-50, 5, 40))
    bandwidth, links = 10 ** random.uniform(5.8, 7.3, 40), (np.arange(40), np.zeros(40, int))
    scenario = Scenario(
        gain_db=gains[:, None], eavesdropper_gain_db=leaks, server_bandwidth_hz=1, server_capacity=1
    )
    outage = LinkBudget.of(scenario, *links).outage(bandwidth)
    checked = check.link_outage(scenario, links[1], bandwidth, np.full(40, 0.2))
    assert checked == pytest.approx(outage, rel=1e-8)
    assert outage.min() < 1e-3 and outage.max() > 0.99
    for ue in range(40):
        share = late_share(bandwidth[ue], gains[ue], [leaks[ue]], random)
        assert_within_sampling_error(share, outage[ue])


@pytest.mark.parametrize("outage", [0.05, 0.01])
def test_every_link_gets_just_the_bandwidth_for_its_outage(outage):
    scenario, random = tiny(eavesdropper_gain_db=-125), np.random.default_rng(1)
    plain, result = allocate(scenario), allocate(scenario, outage=outage)
    assert (plain.outage > 0.5).all() and plain.max_outage is None
    assert result.outage == pytest.approx(outage, rel=1e-6) and result.max_outage == outage
    for ue, server in enumerate(result.association):
        share = late_share(result.bandwidth_hz[ue], scenario.gain_db[ue, server], [-125], random)
        assert_within_sampling_error(share, outage)
    found = check.violations(scenario.replace(max_outage=0.99 * outage), result)
    assert [words.partition(":")[0] for words in found] == [
        f"outage of {name!r}" for name in scenario.ue_names
    ]


@pytest.mark.parametrize("count", [2, 4, 9])
def test_the_promise_holds_against_all_eavesdroppers_together(count):
    distances = np.linspace(300, 400, count)
    scenario = Scenario(
        position_m=[[0, 0]],
        server_position_m=[[40, 0]],
        eavesdropper_position_m=[[0, metres] for metres in distances[::-1]],
        channel={},
        server_bandwidth_hz=20e6,
        server_capacity=10,
    )
    result = allocate(scenario, outage=0.05)
    leaks = -30 - 40 * np.log10(distances)
    random = np.random.default_rng(2)
    share = late_share(result.bandwidth_hz[0], scenario.gain_db[0, 0], leaks, random)
    assert_within_sampling_error(share, result.outage[0])
    assert (0.05 * (1 - 1e-6) if count <= 4 else 0.02) < result.outage[0] <= 0.05


def test_a_ue_with_no_such_link_is_named_with_its_best_outage():
    scenario = tiny(eavesdropper_gain_db=[-130, -105, -130])
    result = allocate(scenario, outage=0.01)
    reason = result.reasons[0]
    assert result.status == "infeasible" and reason.startswith("UE 'yard' can use no server")
    best = float(reason.split("its best outage is ")[1].split(",")[0])
    assert "at server 'south'" in reason
    assert best == pytest.approx(late_share(20e6, -91, [-105], np.random.default_rng(3)), rel=0.04)
    assert allocate(scenario.replace(server_bandwidth_hz=1e8), outage=1.01 * best).solved


def test_a_loose_outage_still_meets_the_deadline_at_the_mean_gains():
    assert allocate(tiny(), outage=0.9).delay_s == pytest.approx(0.1)


@pytest.mark.parametrize("outage", [0, 1, 5, -0.1, np.nan])
def test_an_outage_is_a_probability(outage):
    with pytest.raises(InputError, match="strictly between 0 and 1"):
        allocate(tiny(), outage=outage)
