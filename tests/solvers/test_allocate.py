import math

import jax.numpy as jnp
import numpy as np
import pytest

from fredi_jax import InputError, Scenario, draw_scenario
from fredi_jax._network.links import feasible_links
from fredi_jax.solvers import allocate
from fredi_jax.solvers.common.native import milp
from support.enumeration import assert_meets_constraints
from support.networks import awkward, tiny


def unequal(ues, servers=3, layout="polygon"):
    scenario = draw_scenario(ues, servers=servers, layout=layout, traces=None)
    random = np.random.default_rng(ues)
    return scenario.replace(
        weight=random.uniform(0.5, 2, ues),
        events=random.integers(40, 101, ues),
        server_capacity=scenario.server_capacity * random.uniform(0.5, 1.5, servers),
    )


def test_capacity_follows_the_weights_up_to_each_demand():
    scenario = Scenario(
        gain_db=jnp.full((3, 1), -92.5),
        eavesdropper_gain_db=-118,
        server_bandwidth_hz=20e6,
        server_capacity=100,
        weight=jnp.array([1, 2, 6]),
        events=[100, 100, 10],
    )
    result = allocate(scenario, solver="highs")
    assert result.capacity == pytest.approx([30, 60, 10])
    assert result.objective == pytest.approx(math.log(0.3) + 2 * math.log(0.6))
    assert result.bandwidth_hz == pytest.approx(1241115, abs=1)
    assert result.delay_s == pytest.approx(0.1)
    assert result.service_ratio == pytest.approx(100 / 210)
    assert result.jain_capacity == pytest.approx(1.9**2 / 3 / 1.45)
    assert result.capacity_utilisation == pytest.approx([1])
    assert result.bandwidth_utilisation == pytest.approx([3 * 1241115 / 20e6], abs=1e-6)
    assert result.unused_capacity == pytest.approx(0)


@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_units_change_nothing(scale):
    for scenario in map(awkward, range(24)):
        keys = ("server_bandwidth_hz", "max_bandwidth_hz", "max_power_w", "payload_bits")
        scaled = scenario.replace(**{key: scale * getattr(scenario, key) for key in keys})
        one, other = (allocate(each, solver="highs") for each in (scenario, scaled))
        assert one.status == other.status
        assert one.association.tolist() == other.association.tolist()
        assert one.capacity == pytest.approx(other.capacity)
        assert one.bandwidth_hz * scale == pytest.approx(other.bandwidth_hz)
        # Rounding in the weights may pick another of several optimal associations.
        heavier = allocate(scenario.replace(weight=scale * scenario.weight), solver="highs")
        tolerance = 1e-4 * scenario.weight.sum()
        assert heavier.objective / scale == pytest.approx(one.objective, abs=tolerance, nan_ok=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"security": [1, 3, 1]}, ["UE 'yard'", "'north', 'south'", "security level"]),
        ({"eavesdropper_gain_db": [-118, -118, -80]}, ["UE 'door'", "no secrecy advantage"]),
        ({"deadline_s": [1e-4, 0.1, 0.1]}, ["UE 'gate'", "deadline"]),
        ({"server_bandwidth_hz": 0}, ["UE 'gate'", "less bandwidth"]),
        ({"gain_db": np.full((3, 2), -np.inf)}, ["none is in reach"]),
        (
            {"server_capacity": [0, 9], "server_security": [2, 1], "security": [2, 1, 1]},
            ["UE 'gate'", "server 'south': security level", "server 'north': capacity 0"],
        ),
        (
            {"server_bandwidth_hz": [2e6, 1e3]},
            ["Server 'north'", "bandwidth", "'gate', 'yard', 'door'"],
        ),
        ({"server_bandwidth_hz": 1.6e6}, ["bandwidth of servers 'north', 'south'", "without UE"]),
    ],
)
def test_an_infeasible_scenario_names_who_and_why(changes, words):
    result = allocate(tiny(**changes), solver="highs")
    assert (result.status, result.solved) == ("infeasible", False)
    assert math.isnan(result.objective)
    assert all(word in result.reasons[0] for word in words), result.reasons


@pytest.mark.parametrize(("spare", "status"), [(1e-9, "optimal"), (-1e-9, "infeasible")])
def test_bandwidth_is_judged_finer_than_the_solvers_tolerance(spare, status):
    scenario = tiny(gain_db=np.full((3, 2), -92))
    need = feasible_links(scenario).bandwidth_hz[0]
    scenario = scenario.replace(server_bandwidth_hz=[2 * need * (1 + spare), 1.5 * need])
    assert allocate(scenario, solver="highs").status == status


@pytest.mark.parametrize("seconds", [0, 0.05])
def test_a_time_limit_returns_the_best_so_far(seconds):
    scenario = unequal(40)
    result = allocate(scenario, solver="highs", gap=0, time_limit=seconds)
    assert result.solved
    assert seconds or result.status == "feasible"
    assert_meets_constraints(scenario, result)
    assert result.bound >= allocate(scenario, solver="highs", gap=1e-5).objective


def test_out_of_time_with_nothing_found_is_not_infeasible():
    scenario = tiny(server_bandwidth_hz=1.9e6)
    assert allocate(scenario, solver="highs").status == "infeasible"
    result = allocate(scenario, solver="highs", time_limit=0)
    assert result.status == "no_solution"
    assert "time limit" in result.reasons[0]


def test_equal_ues_that_do_not_divide_evenly_are_proven_by_their_counts():
    result = allocate(draw_scenario(61, traces=None), solver="highs", gap=0, time_limit=60)
    assert result.status == "optimal"
    assert sorted(np.bincount(result.association)) == [20, 20, 21]


@pytest.mark.parametrize(("ues", "servers", "layout"), [(1440, 3, "polygon"), (2000, 20, "city")])
def test_large_networks_are_proven_without_branching(ues, servers, layout, monkeypatch):
    monkeypatch.setattr(milp.AssociationModel, "solve", lambda *_: pytest.fail("it branched"))
    scenario = unequal(ues, servers, layout)
    roomy = allocate(scenario, solver="highs")
    tight = scenario.replace(server_bandwidth_hz=roomy.bandwidth_hz.sum() / servers)
    result = allocate(tight, solver="highs")
    assert (roomy.status, result.status) == ("optimal", "optimal")
    assert result.bandwidth_utilisation.max() > 0.99
    assert_meets_constraints(tight, result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "higs"}, "Did you mean 'highs'"),
        ({"gap": -1}, "gap is -1"),
        ({"gap": math.nan}, "gap is nan"),
        ({"time_limit": -2}, "time limit is -2"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        allocate(tiny(), **options)
