import dataclasses
import math

import numpy as np
import pytest
from scipy import stats

from fredi_jax import InputError, draw_scenario, frontier
from fredi_jax.solvers import allocate, plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.native import milp
from fredi_jax.solvers.results import check
from support.enumeration import assert_meets_constraints
from support.networks import POOL, tiny
from support.synthetic import drifting_traces

STEP = 0.05
METHODS = "fredi", "joint", "sum-utility"


def test_fredi_is_stage_a_then_each_ues_best_pair():
    scenario = tiny(weight=[1, 2, 1.5], events=[20, 33, 7])
    result, first = plan(scenario, step=STEP, solver="highs"), allocate(scenario, solver="highs")
    assert result.capacity.tolist() == first.capacity.tolist()
    envelopes = []
    for ue, traces in enumerate(scenario.traces):
        events = int(scenario.events[ue])
        curve = frontier([traces] * 3, STEP, period=events)[0]
        point = curve.at(result.capacity[ue])
        assert (result.alpha_low[ue], result.alpha_high[ue]) == (point.alpha_low, point.alpha_high)
        assert result.offloaded[ue] == pytest.approx(point.load * events)
        assert result.overflow[ue] == pytest.approx(
            stats.binom.sf(point.capacity, events, point.load)
        )
        envelopes.append(curve.envelope)
    assert result.objective == pytest.approx(scenario.weight @ np.log(result.tpr))
    assert result.unused_reservation == pytest.approx(sum(result.capacity - result.offloaded))
    papers_bound = first.bound + scenario.weight @ np.log(envelopes)
    assert result.bound <= result.objective + result.theorem_gap <= papers_bound + 1e-9


def test_theorem_gap_is_the_papers_with_the_solvers_gap():
    scenario = tiny()
    result = plan(scenario, step=STEP, solver="highs", gap=0.5)
    first = allocate(scenario, solver="highs", gap=0.5)
    realised = result.tpr / (result.capacity / scenario.events)
    decomposition = np.log(frontier(list(scenario.traces), STEP).envelope / realised).sum()
    assert first.bound > first.objective
    assert result.theorem_gap == pytest.approx(first.bound - first.objective + decomposition)


@pytest.mark.parametrize("method", METHODS)
def test_a_ue_without_detections_is_named_and_the_others_are_served(method):
    result = plan(tiny(server_capacity=[0.5, 2]), method=method, step=STEP, solver="highs")
    blind = [name for name, tpr in zip(result.ue_names, result.tpr, strict=True) if tpr == 0]
    assert result.solved
    assert blind
    assert [reason.split("'")[1] for reason in result.reasons] == blind
    assert "capacity" in result.reasons[0]
    if method != "sum-utility":
        assert result.objective == result.bound == -math.inf
    if method == "joint":
        assert len(blind) == 1


def test_too_few_events_for_a_promise_is_the_reason():
    result = plan(tiny(), step=STEP, confidence=0.9999, solver="highs")
    assert np.isnan(result.alpha_low).all()
    assert "too few" in result.reasons[0]


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"traces": [POOL[0], None, None]}, {}, "UEs 'yard', 'door'"),
        ({"traces": "absent.npz", "events": 20}, {}, r"UE 'gate'.*absent\.npz"),
        ({}, {"method": "jiont"}, "Did you mean 'joint'"),
        ({}, {"method": "sum-utility", "solver": "mosek"}, "Stage A"),
        ({}, {"confidence": 95}, "confidence"),
    ],
)
def test_bad_input(changes, options, message):
    with pytest.raises(InputError, match=message):
        plan(tiny(**changes), **options)


@pytest.fixture(scope="module")
def town():
    """300 UEs on six servers, two of which security levels keep most UEs from."""
    scenario = draw_scenario(300, servers=6, traces=None)
    streams = [drifting_traces(seed, events=100, exits=3) for seed in range(12)]
    scenario = scenario.replace(
        traces=streams * 25,
        weight=np.random.default_rng(0).uniform(0.5, 2, 300),
        server_security=[1, 1, 2, 2, 2, 2],
        security=1 + (np.arange(300) % 6 > 0),
    )
    return scenario, Responses.of(scenario, step=STEP)


def test_a_town_is_proven_without_branching(town, monkeypatch):
    monkeypatch.setattr(milp.AssociationModel, "solve", lambda *_: pytest.fail("it branched"))
    fredi, joint = (
        plan_from(*town, method, solver="highs", gap=1e-4) for method in ("fredi", "joint")
    )
    assert joint.status == "optimal"
    assert fredi.objective < joint.objective <= fredi.bound
    assert fredi.bound - joint.objective < 0.1 * fredi.theorem_gap
    assert_meets_constraints(town[0], joint)


@pytest.mark.parametrize("method", METHODS)
def test_no_time_at_all_still_gives_a_plan_and_a_valid_bound(town, method):
    hasty = plan_from(*town, method, solver="highs", gap=0, time_limit=0)
    assert hasty.status == "feasible"
    assert hasty.objective < hasty.bound < math.inf
    assert_meets_constraints(town[0], hasty)


@pytest.mark.parametrize(
    ("scenario_changes", "plan_changes", "broken"),
    [
        ({}, {"association": np.array([0, 1, 2])}, "one server"),
        ({"max_bandwidth_hz": 1e6}, {}, "link bandwidth"),
        ({"max_power_w": 0.1}, {}, "link power"),
        ({"max_capacity": 7}, {}, "link capacity"),
        ({"events": 7}, {}, "demand"),
        ({"security": [1, 2, 1]}, {}, "security level of 'yard'"),
        ({"deadline_s": [0.1, 0.1, 0.09999]}, {}, "deadline of 'door'"),
        ({"server_bandwidth_hz": [2e6, 20e6]}, {}, "server bandwidth of 'north'"),
        ({"server_capacity": [15, 8.99]}, {}, "server capacity of 'south'"),
        ({}, {"capacity": np.ones(3)}, "offloaded load"),
        ({}, {"tpr": np.full(3, 0.123)}, "reported TPR"),
        ({}, {"margin_low": np.full(3, 99.0)}, "threshold order"),
    ],
)
def test_the_checker_catches_each_broken_constraint(scenario_changes, plan_changes, broken):
    result = plan(tiny(), step=STEP, solver="highs")
    assert not check.violations(tiny(), result)
    with pytest.raises(RuntimeError, match=broken):
        check.verify(tiny(**scenario_changes), dataclasses.replace(result, **plan_changes))
