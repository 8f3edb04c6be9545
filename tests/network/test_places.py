"""Places, and the gains that a channel makes of them."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from geographiclib.geodesic import Geodesic

from fredi_jax import InputError, Scenario, draw_scenario
from fredi_jax._network.links import feasible_links

SAMPLE = Path(__file__).parents[1] / "formats" / "scenario_v2.toml"
SUPPLY = {"server_bandwidth_hz": 20e6, "server_capacity": 100}


def planar(**changes):
    places = {"position_m": [[0, 0], [30, 40]], "server_position_m": [[0, 100], [30, 40]]}
    return Scenario(**SUPPLY | places | {"channel": {}} | changes)


@pytest.mark.parametrize(
    ("latitude", "longitude"), [(0, 30), (60, 10), (-37.8, 145), (-17, 179.9999), (85, 0)]
)
@pytest.mark.parametrize(("metres", "tolerance"), [(25, 1e-7), (2e3, 1e-7), (2e6, 1e-4)])
def test_distances_are_geodesics(latitude, longitude, metres, tolerance):
    ends = [Geodesic.WGS84.Direct(latitude, longitude, way, metres) for way in range(0, 360, 30)]
    scenario = Scenario(
        latitude=[latitude],
        longitude=[longitude],
        server_latitude=[end["lat2"] for end in ends],
        server_longitude=[end["lon2"] for end in ends],
        channel={"gain_db_at_1m": 0, "path_loss_exponent": 1},
        **SUPPLY,
    )
    assert 10 ** (-scenario.gain_db / 10) == pytest.approx(metres, rel=tolerance)


def test_a_camera_on_a_site_counts_as_one_metre_away():
    assert planar().gain_db[1, 1] == -30


def test_given_gains_win_and_the_rest_follow_the_places():
    scenario = planar(
        gain_db=[[None, -77], [-np.inf, np.nan]],
        eavesdropper_gain_db=[None, -120],
        eavesdropper_position_m=[[0, -1e4], [1000, 0]],
    )
    assert scenario.gain_db.tolist() == [[-110, -77], [-np.inf, -30]]
    assert scenario.eavesdropper_gain_db.tolist() == [-150, -120]
    moved = scenario.replace(position_m=[[0, 90], [30, 40]], channel={"path_loss_exponent": 2})
    assert moved.gain_db[0].tolist() == [-50, -77]
    assert planar().eavesdropper_gain_db.tolist() == [-np.inf] * 2
    assert planar(channel={"eavesdropper_distance_m": 100}).eavesdropper_gain_db[0] == -110


def test_the_kept_sample_of_version_2_opens():
    def gain(*ends):
        return -32 - 35 * np.log10(Geodesic.WGS84.Inverse(*ends)["s12"])

    scenario = Scenario.load(SAMPLE)
    gate, yard, north = (60, 10), (60.001, 10.001), (60.001, 10)
    expected = [[gain(*gate, *north), gain(*gate, 59.999, 10)], [gain(*yard, *north), -88]]
    assert scenario.gain_db == pytest.approx(np.array(expected))
    assert scenario.eavesdropper_gain_db == pytest.approx([gain(*gate, 60.005, 10.001), -125])
    assert scenario.max_outage == 0.05
    np.testing.assert_equal(
        [scenario.prevalence, scenario.joules_per_mac, scenario.max_energy_j],
        [[0.02, np.nan], [1e-10, np.nan], [2, np.nan]],
    )


@pytest.mark.parametrize("ending", ["toml", "json", "yaml"])
def test_saving_keeps_the_places_and_not_their_gains(ending, tmp_path):
    partly = planar(position_m=[[0, 0], None], gain_db=[[None, -np.inf], [-80, None]])
    for scenario in (Scenario.load(SAMPLE), partly, draw_scenario(5, layout="city", traces=None)):
        scenario.save(tmp_path / f"net.{ending}")
        opened = Scenario.load(tmp_path / f"net.{ending}")
        before, after = scenario._arguments(), opened._arguments()
        for key in before.keys() - {"traces", "eavesdropper_noise_dbm_per_hz"}:
            np.testing.assert_equal(after[key], before[key], key)
    assert opened.position_m.shape == (5, 2)


@pytest.mark.parametrize("layout", ["polygon", "city"])
def test_drawn_gains_fade_around_those_of_the_drawn_places(layout):
    scenario = draw_scenario(2000, servers=4, layout=layout, traces=None)
    fading_db = scenario.gain_db - scenario.replace(gain_db=None, channel={}).gain_db
    assert (10 ** (fading_db / 10)).mean() == pytest.approx(1, abs=0.05)


def test_links_of_a_large_network_need_no_table_of_all_pairs():
    random = np.random.default_rng(0)
    ues, servers = (random.uniform(0, 10_000, (count, 2)) for count in (10_000, 1000))
    tracemalloc.start()
    links = feasible_links(planar(position_m=ues, server_position_m=servers).replace(weight=2))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(ues) * len(servers)  # an eighth of one such table of float64
    reach = (5.0238e16 / (20e6 * (2 ** (1048576 / 0.1 / 20e6) - 1))) ** 0.25
    near = np.linalg.norm(ues[-50:, None] - servers, axis=2) < reach
    assert np.array_equal(links.server[links.ue >= 9950], np.nonzero(near)[1])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("latitude = 60\n", "latitude = 145\n", "latitude of UE 'gate' is 145.*swapped"),
        ("60\nlongitude = 10\n", "10\nlongitude = 60\n", "UE 'gate' is far.*swapped"),
        ("latitude = 60\n", "", "UE 'gate' has only one of its two coordinates"),
        ("latitude = 60\n", "latitude = nan\n", "latitude of UE 'gate': nan is not a number"),
        ("latitude = 60\nlongitude = 10\n", "", "neither a place nor a gain_db for UE 'gate'"),
        ("latitude = 60\nlongitude = 10\n", "position_m = [0, 0]\n", "partly position_m"),
        ("latitude = 60\nlongitude = 10\n", "position_m = [0]\n", "not a position"),
        ("latitude = 60.005\nlongitude = 10.001", "position_m = [0, 0]", "in one way"),
        ("latitude = 60.005\nlongitude = 10.001", "", "Every eavesdropper needs"),
        ("path_loss_exponent = 3.5", "path_loss = 3.5", "Did you mean 'path_loss_exponent'"),
        ("exponent = 3.5", "exponent = 35", "path_loss_exponent is 35"),
        ("outage = 0.05", "outage = 5", "outage limit is 5"),
        ("prevalence = 0.02", "prevalence = 2", "prevalence of UE 'gate' is 2"),
        ("max_energy_j = 2", "max_energy_j = -2", "max_energy_j of UE 'gate' is -2"),
    ],
)
def test_a_mistake_is_named(old, new, message, tmp_path):
    (tmp_path / "net.toml").write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=rf"net\.toml: .*{message}"):
        Scenario.load(tmp_path / "net.toml")


def test_places_without_a_channel_give_no_gains():
    with pytest.raises(InputError, match="gain_db, or a channel"):
        planar(channel=None)
