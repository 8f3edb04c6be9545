import jax.numpy as jnp
import numpy as np
import pytest

from fredi_jax import InputError, draw_scenario
from fredi_jax._network.draw import draw_streams, polygon
from fredi_jax.solvers import allocate
from support.networks import POOL, tiny
from support.synthetic import drifting_traces


def test_jax_arrays_become_read_only_copies():
    weight = np.array([1.0, 2, 3])
    scenario = tiny(gain_db=jnp.asarray(tiny().gain_db), weight=weight)
    weight[0] = 9
    assert scenario.gain_db.tolist() == tiny().gain_db.tolist()
    assert scenario.weight.tolist() == [1, 2, 3]
    with pytest.raises(ValueError, match="read-only"):
        scenario.weight[0] = 5


def test_traces_come_as_a_batch_a_list_or_one_for_all():
    batch = drifting_traces(0, events=8, ues=3)
    assert np.array_equal([own.margins for own in tiny(traces=batch).traces], batch.margins)
    assert tiny(traces=POOL[0]).traces == (POOL[0],) * 3
    assert tiny(traces=[POOL[0], None, POOL[1]], events=[None, None, 5]).events.tolist() == [
        20,
        100,
        5,
    ]
    assert tiny().replace(traces=batch).events.tolist() == [20, 20, 20]


def test_one_noise_density_is_the_eavesdroppers_too():
    assert tiny().replace(noise_dbm_per_hz=-170).eavesdropper_noise_dbm_per_hz[0] == -170


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gain_db": [-90, -91]}, "row for each UE"),
        ({"gain_db": [[-90, -91], [-90], [-90, -91]]}, "equal length"),
        (
            {"gain_db": [[-90, -91], [-90, np.nan], [-90, -91]]},
            "UE 'yard' at server 'south' is nan",
        ),
        ({"weight": [1, 2]}, "each of the 3 UEs"),
        ({"weight": [1, 0, 1]}, "weight of UE 'yard' is 0"),
        ({"events": 2.5}, "whole number"),
        ({"server_capacity": [1, -1]}, "capacity of server 'south' is -1"),
        ({"max_power_w": np.inf}, "power_w limit is inf"),
        ({"ue_names": ["a", "b", "a"]}, "2 UEs have the name 'a'"),
        ({"server_names": ["a"]}, "1 server names for 2"),
        ({"traces": POOL[:2]}, "traces for 2 of 3"),
        ({"traces": np.zeros((3, 4, 2))}, "must be Traces"),
    ],
)
def test_bad_arrays_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        tiny(**changes)


@pytest.mark.parametrize("layout", ["polygon", "city"])
@pytest.mark.parametrize(("ues", "servers"), [(1, 1), (40, 1), (2, 5), (24, 3), (50, 30)])
def test_a_drawn_scenario_has_a_solution(layout, ues, servers):
    for seed in range(3):
        scenario = draw_scenario(ues, servers=servers, seed=seed, layout=layout, traces=None)
        assert allocate(scenario, solver="highs", gap=1).solved
        assert scenario.events.sum() == pytest.approx(2 * scenario.server_capacity.sum())
    reach = np.isfinite(scenario.gain_db).sum(1)
    assert (reach == (min(servers, 4) if layout == "city" else servers)).all()


def test_the_seed_fixes_a_drawn_scenario():
    pool = drifting_traces(0, events=300)
    one, same, other = (draw_scenario(4, seed=seed, traces=pool) for seed in (1, 1, 2))
    assert np.array_equal(one.gain_db, same.gain_db)
    assert np.array_equal(one.traces[3].margins, same.traces[3].margins)
    assert not np.array_equal(one.gain_db, other.gain_db)
    with pytest.raises(InputError, match="longer traces"):
        draw_scenario(4, traces=POOL[0])


def test_streams_are_balanced_and_share_no_event():
    streams = draw_streams(drifting_traces(0, events=600), 6, np.random.default_rng(0))
    assert [int(stream.labels.sum()) for stream in streams] == [50] * 6
    assert len({margin for stream in streams for margin in stream.margins[:, 0]}) == 600


def test_the_mean_gain_is_that_of_uniform_points_in_the_triangle():
    random = np.random.default_rng(0)
    gains, leaks, _ = polygon(3, random).channels(100_000)
    corners = np.array([0, 70, 35 + 35j * 3**0.5])
    distance = np.abs(random.dirichlet([1, 1, 1], 100_000) @ corners).clip(1)
    fading_db = -10 * np.euler_gamma / np.log(10)
    assert gains.mean(0) == pytest.approx(-30 - 40 * np.log10(distance).mean() + fading_db, abs=0.2)
    assert leaks.mean() == pytest.approx(-30 - 40 * np.log10(160) + fading_db, abs=0.2)
