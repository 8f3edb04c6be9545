import numpy as np
import pytest

from fredi_jax.experiments._networks import s3a, s3b
from support.enumeration import needed_bandwidth

DRAWS = 12


@pytest.fixture(scope="module")
def section():
    return s3a.run(DRAWS, 0)


def test_security_levels_strand_capacity(section):
    rows = section.tables[0].rows
    assert [round(27 * row["eligible"]) for row in rows] == [27, 24, 21, 18, 15, 12, 9]
    assert [row["service"] for row in rows[-2:]] == pytest.approx([2 / 3, 1 / 3], abs=0.02)
    assert len({row["unrestricted"] for row in rows}) == 1  # the channels are paired
    assert all(key in rows[0] for table in section.tables for key in table.keys)
    assert section.claims[1].held


def test_the_infeasible_share_and_its_interval_equal_those_of_the_networks(section):
    # At the tightest profile only the last server may be used, so a plan exists if all fit there.
    networks = [s3a.draw(0, index)[-1].scenario for index in range(DRAWS)]
    needed = np.array([needed_bandwidth(network)[:, -1].sum() for network in networks])
    share, row = np.mean(needed > 20e6), section.tables[0].rows[-1]
    assert 0 < share == row["infeasible"] < 1
    # Wilson's ends are the rates from which the share lies 1.96 standard errors away.
    for end, sign in ((row["infeasible_low"], 1), (row["infeasible_high"], -1)):
        error = np.sqrt(end * (1 - end) / DRAWS)
        assert (share - end) / error == pytest.approx(sign * 1.959964)


def test_a_verdict_follows_the_results(section):
    rows = [dict(row) for row in section.tables[0].rows]
    rows[-1] |= {"infeasible_low": 0.23, "infeasible_high": 0.6}  # the paper has 0.22
    rows[0] |= {"service": 0.9}
    assert [s3a._claims(rows)[index].held for index in (0, 3)] == [False, False]


def test_every_size_is_solved_and_the_seed_fixes_all_but_the_times():
    section, again, other = (s3b.run(1, seed) for seed in (7, 7, 8))
    outcomes = section.tables[0].records()
    assert outcomes == again.tables[0].records() != other.tables[0].records()
    assert [(row["ues"], row["optimal"]) for row in outcomes] == [
        (ues, 1) for ues in (6, 12, 24, 36, 60, 96, 144)
    ]
    assert section.claims[0].held
