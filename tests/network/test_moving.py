"""New places and a new channel reach the gains, or a warning says that they cannot."""

from pathlib import Path

import numpy as np
import pytest

from fredi_jax import Scenario, draw_scenario

SUPPLY = {"server_bandwidth_hz": 20e6, "server_capacity": 50}


def distances(scenario):
    return np.linalg.norm(scenario.position_m[:, None] - scenario.server_position_m, axis=-1)


def fading(scenario, exponent=4):
    return scenario.gain_db + 30 + 10 * exponent * np.log10(np.maximum(distances(scenario), 1))


@pytest.mark.parametrize("ending", [None, "toml", "json", "yaml"])
def test_a_drawn_network_follows_places_and_channel_with_its_own_fading(tmp_path, ending, caplog):
    def stored(scenario):
        if ending:
            scenario.save(tmp_path / f"net.{ending}")
        return Scenario.load(tmp_path / f"net.{ending}") if ending else scenario

    drawn = stored(draw_scenario(9, seed=3, traces=None))
    moved = stored(drawn.replace(position_m=drawn.position_m * 2 + 5))
    clear = stored(moved.replace(channel={"path_loss_exponent": 3}))
    shifted = clear.replace(server_position_m=drawn.server_position_m - 7)
    assert np.abs(moved.gain_db - drawn.gain_db).max() > 3
    assert fading(moved) == pytest.approx(fading(drawn))
    assert fading(clear, 3) == pytest.approx(fading(drawn))
    assert fading(shifted, 3) == pytest.approx(fading(drawn))
    back = clear.replace(position_m=drawn.position_m, channel=None)
    assert back.gain_db == pytest.approx(drawn.gain_db)
    assert back.eavesdropper_gain_db == pytest.approx(drawn.eavesdropper_gain_db)
    assert not caplog.text


def test_the_drawn_eavesdropper_stands_where_the_leaks_came_from():
    drawn = draw_scenario(3000, traces=None)
    # With all UEs in the middle, 160 m from it, only the fading of mean 1 is left.
    leaks = drawn.replace(position_m=np.zeros((3000, 2))).eavesdropper_gain_db
    faded = 10 ** ((leaks + 30 + 40 * np.log10(160)) / 10)
    assert faded.mean() == pytest.approx(1, abs=0.06)
    assert np.abs([np.corrcoef(faded, axis)[0, 1] for axis in drawn.position_m.T]).max() < 0.06


def test_an_eavesdropper_of_ones_own_replaces_the_drawn_one():
    drawn = draw_scenario(5, servers=9, layout="city", traces=None)
    near = drawn.replace(channel={"eavesdropper_distance_m": 16})
    assert near.eavesdropper_gain_db == pytest.approx(drawn.eavesdropper_gain_db + 40)
    assert np.array_equal(near.gain_db, drawn.gain_db)
    placed = drawn.replace(eavesdropper_position_m=[drawn.position_m[0] + [0, 1600]])
    assert placed.eavesdropper_gain_db[0] == pytest.approx(drawn.eavesdropper_gain_db[0] - 40)


def test_in_a_city_a_ue_that_moves_reaches_its_new_four_nearest():
    drawn = draw_scenario(40, servers=16, layout="city", traces=None)
    moved = drawn.replace(position_m=drawn.position_m[::-1])
    assert np.array_equal(np.isfinite(moved.gain_db), np.isfinite(drawn.gain_db[::-1]))
    assert np.sort(fading(moved)) == pytest.approx(np.sort(fading(drawn)))
    failed = drawn.replace(gain_db=np.where(np.arange(16) == 5, -np.inf, drawn.gain_db))
    still = failed.replace(channel={"path_loss_exponent": 3})
    assert np.array_equal(np.isfinite(still.gain_db), np.isfinite(failed.gain_db))


def test_servers_stay_fixed_while_the_ues_vary():
    few, many = (draw_scenario(n, server_bandwidth=3e7, server_capacity=90) for n in (3, 40))
    assert np.array_equal(few.server_position_m, many.server_position_m)
    assert {*few.server_capacity, *many.server_capacity} == {90}
    assert {*few.server_bandwidth_hz, *many.server_bandwidth_hz} == {3e7}


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"position_m": [[1, 1], [9, 0]]}, " gain_db is given for 1 link,"),
        ({"server_position_m": [[5, 5]]}, " gain_db is given for 2 links"),
        ({"channel": {"path_loss_exponent": 3}}, " gain_db is given for 2 links"),
        ({"channel": {"eavesdropper_distance_m": 9}}, "eavesdropper_gain_db is given for 2"),
        ({"channel": {}, "gain_db": None}, None),
        ({"server_capacity": 3}, None),
    ],
)
def test_gains_that_cannot_follow_are_reported(changes, warning, caplog):
    places = {"position_m": [[4, 0], [9, 0]], "server_position_m": [[0, 0]]}
    surveyed = Scenario(gain_db=[[-80], [-90]], eavesdropper_gain_db=-120, **SUPPLY)
    surveyed.replace(**places).replace(**changes)
    assert warning in f" {caplog.text}" if warning else not caplog.text


def test_a_channel_that_loses_the_eavesdropper_or_gives_nothing_is_reported(tmp_path, caplog):
    places = {"position_m": [[4, 0]], "server_position_m": [[0, 0]]}
    placed = Scenario(channel={"eavesdropper_distance_m": 50}, **places, **SUPPLY)
    placed.replace(channel=placed.channel | {"path_loss_exponent": 3})
    assert not caplog.text
    placed.replace(channel={"path_loss_exponent": 3})
    assert "drops eavesdropper_distance_m = 50" in caplog.text

    draw_scenario(2, traces=None).save(path := tmp_path / "net.toml")
    path.write_text(path.read_text() + "[channel]\npath_loss_exponent = 3\n")
    Scenario.load(path)
    assert "[channel] has no effect" in caplog.text


def test_some_ues_keep_all_that_is_theirs():
    own = {"weight": [1, 2, 3, 4], "noise_dbm_per_hz": [-170, -171, -172, -173]}
    whole = draw_scenario(4).replace(**own)
    part = whole._take([3, 0])
    assert (part.ue_names, part.traces) == (("ue-4", "ue-1"), (whole.traces[3], whole.traces[0]))
    assert (part.weight.tolist(), part.noise_dbm_per_hz[:, 0].tolist()) == ([4, 1], [-173, -170])
    clear = {"channel": {"path_loss_exponent": 3}}
    assert np.array_equal(part.replace(**clear).gain_db, whole.replace(**clear).gain_db[[3, 0]])


def test_the_kept_file_of_version_3_opens_and_follows(caplog):
    kept = Scenario.load(Path(__file__).parents[1] / "formats" / "scenario_v3.toml")
    steeper = kept.replace(channel={"path_loss_exponent": 4})
    assert np.isfinite(kept.gain_db).sum(1).tolist() == [4, 4]
    assert fading(steeper) == pytest.approx(fading(kept, 3))
    assert not caplog.text
    assert "2 UEs with 200 events" in kept._repr_html_()
