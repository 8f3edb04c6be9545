"""`score` and `check`."""

import dataclasses
import json
import math

import jax.numpy as jnp
import numpy as np
import pytest

from fredi_jax import InputError
from fredi_jax._search.question import limits as records
from fredi_jax.solvers import Allocation, Plan, allocate, check, plan, score
from fredi_jax.solvers._methods import METHODS
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers._score import score_from
from support.networks import awkward, part, tiny

STEP = 0.05


def named(result):
    return [violation.partition(":")[0] for violation in result.violations]


def test_a_plans_own_choices_score_its_objective():
    scenarios, scored = list(map(awkward, range(6))), 0
    for scenario, responses in zip(scenarios, Responses.of_each(scenarios, step=STEP), strict=True):
        for method in METHODS:
            own = plan_from(scenario, responses, method, admit=True)
            again = score_from(
                scenario, responses, own.association, own.capacity, fairness=own.fairness
            )
            assert (again.status, again.violations) == ("feasible", ())
            assert again.objective == pytest.approx(own.objective, abs=1e-12)
            assert again.bandwidth_hz == pytest.approx(own.bandwidth_hz)
            np.testing.assert_equal(again.alpha_high, own.alpha_high)
            scored += math.isfinite(own.objective)
    assert scored > 20


@pytest.mark.parametrize(
    "association",
    [
        jnp.array([0, 1, 0]),
        (0.0, 1.0, 0.0),
        [np.int8(0), "south", np.str_("north")],
        {"yard": 1, "door": "north", "gate": 0},
    ],
)
def test_any_form_of_an_association_gets_equal_shares(association):
    result = score(tiny(events=[5, 20, 20]), association, step=STEP)
    assert result.capacity.tolist() == [5, 9, 10]
    assert (
        result.objective
        <= plan(tiny(events=[5, 20, 20]), method="joint", step=STEP).objective
        <= result.bound
    )


@pytest.mark.parametrize(
    ("changes", "capacity", "violations"),
    [
        ({}, [15, 9, 30], ["server capacity of 'north'", "demand of 'door'"]),
        ({"max_capacity": 8}, [7, 9, 7], ["link capacity of 'yard'"]),
        ({"server_bandwidth_hz": 2e6}, None, ["server bandwidth of 'north'"]),
        ({"security": [1, 2, 2]}, None, ["security level of 'yard'", "security level of 'door'"]),
        ({"deadline_s": [1e-4, 0.1, 0.1]}, None, ["deadline of 'gate'"]),
        ({"eavesdropper_gain_db": [-118, -80, -118]}, None, ["deadline of 'yard'"]),
        ({"gain_db": [[-np.inf, -95], [-96, -91], [-92, -93]]}, None, ["deadline of 'gate'"]),
        (
            {"max_outage": 0.01, "eavesdropper_gain_db": [-130, -130, -100]},
            None,
            ["outage of 'door'"],
        ),
    ],
)
def test_each_violation_of_an_association_is_named(changes, capacity, violations, tmp_path):
    scenario = tiny(**{"server_bandwidth_hz": 1e9} | changes)
    result = score(scenario, [0, 1, 0], capacity, step=STEP)
    assert (result.status, result.solved, named(result)) == ("infeasible", False, violations)
    result.save(tmp_path / "plan.json")
    assert Plan.load(tmp_path / "plan.json").violations == result.violations


def test_refusing_a_ue_that_fits_does_not_pay():
    assert named(score(tiny(), [0, None, 1], step=STEP)) == ["admission"]
    assert named(score(tiny(), [-1, -1, -1], step=STEP)) == ["admission"]
    assert not score(tiny(security=[1, 9, 1]), [0, -1, 1], step=STEP).violations
    assert named(score(tiny(security=[1, 9, 1]), [0, -1, 1], [1, 1, 1], step=STEP)) == [
        "refusal of 'yard'"
    ]


@pytest.mark.parametrize(
    ("association", "capacity", "message"),
    [
        ([0, 1], None, "2 entries"),
        (None, None, "is None"),
        ([0, 1, 2], None, "'door' has 2"),
        ([0, -2, 0], None, "'yard' has -2"),
        ([0, 0.5, 0], None, "'yard' has 0.5"),
        ([0, math.nan, 0], None, "'yard' has nan"),
        (np.ones(3, bool), None, "'gate' has True"),
        (np.eye(3, 2), None, "no server"),
        (["north", "soth", 0], None, "Did you mean 'south'"),
        ({"gate": 0, "yard": 0}, None, "lacks UE 'door'"),
        ([0, 1, 0], [1, math.nan, 1], "'yard' has nan"),
        ([0, 1, 0], [1, 1, -1], "'door' has -1"),
    ],
)
def test_nonsense_is_refused(association, capacity, message):
    with pytest.raises(InputError, match=message):
        score(tiny(), association, capacity)


@pytest.fixture(scope="module")
def free():
    """A plan that was made under no limit."""
    return plan(tiny(server_capacity=30), step=STEP)


@pytest.mark.parametrize(
    ("option", "value", "violation"),
    [
        ("min_tpr", 1, "min_tpr"),
        ("max_fpr", 0.01, "max_fpr"),
        ("min_saving", 0.66, "min_saving"),
        ("max_overflow", 1e-9, "max_overflow"),
        ("step", 0.25, "grid"),
    ],
)
def test_the_limits_and_the_grid_are_stored_and_checked(free, option, value, violation, tmp_path):
    scenario = tiny(server_capacity=30)
    plan(scenario, **{"step": STEP, option: value}).save(path := tmp_path / "plan.json")
    held = Plan.load(path)
    assert (held.limits | held.grid)[option] == value and not check(scenario, path).violations
    promising = dataclasses.replace(free, limits=held.limits, grid=held.grid)
    assert {name.split()[0] for name in named(check(scenario, promising))} == {violation}
    assert named(check(scenario, free, **{option: value})) == named(check(scenario, promising))


@pytest.mark.parametrize("confidence", [None, 0.5])
def test_a_made_up_limit_is_kept_stored_and_checked(free, confidence, monkeypatch, tmp_path):
    toll = records.Limit("max_toll", "a toll of at most {:g}", lambda *_: records.Price(0.5, 0.125))
    monkeypatch.setattr(records, "LIMITS", [*records.LIMITS, toll])
    scenario = tiny(server_capacity=30)

    def tolls(result):
        return 0.5 * result.offloaded / 20 + 0.125 * 3 * (1 - result.saving)

    responses = Responses.of(scenario, step=STEP, max_toll=0.36, confidence=confidence)
    plan_from(scenario, responses, "joint").save(tmp_path / "plan.json")
    held = Plan.load(tmp_path / "plan.json")
    assert held.tpr.any() and tolls(held).max() <= 0.36 < tolls(free).max()
    broken = check(scenario, dataclasses.replace(free, limits=held.limits | {"confidence": None}))
    over = [name for name, own in zip(free.ue_names, tolls(free), strict=True) if own > 0.36]
    assert named(broken) == [f"max_toll of {name!r}" for name in over]


@pytest.mark.parametrize(
    ("key", "value", "status", "violation"),
    [
        ("capacity", 45, "infeasible", "server capacity of 'north'"),
        ("capacity", 1, "infeasible", "offloaded load of 'gate'"),
        ("server", "south", "infeasible", "deadline of 'gate'"),
        ("server", None, "infeasible", "refusal of 'gate'"),
        ("power_w", 1, "edited", "link power of 'gate'"),
        ("bandwidth_hz", 1e5, "edited", "deadline of 'gate'"),
        ("alpha_high", 0.123, "edited", "threshold form of 'gate'"),
        ("tpr", 0.99, "edited", "reported TPR of 'gate'"),
    ],
)
def test_an_edited_plan_is_not_optimal(key, value, status, violation, tmp_path, caplog):
    scenario = tiny(gain_db=[[-90, -99], [-96, -91], [-92, -93]], weight=[9, 1, 1])
    plan(scenario, step=STEP).save(path := tmp_path / "plan.json")
    saved = json.loads(path.read_text())
    assert (saved["status"], saved["ues"][0]["server"]) == ("optimal", "north")
    saved["ues"][0][key] = value
    path.write_text(json.dumps(saved))
    for kind in (Plan, Allocation):
        opened = kind.load(path)
        assert opened.status == status and math.isnan(opened.bound) and "plan.json" in caplog.text
    assert violation in named(check(scenario, path))
    Plan.load(path).save(path)
    assert Plan.load(path).status == status


def test_a_change_in_python_is_an_edit_and_a_new_layout_is_none(free, tmp_path):
    dataclasses.replace(free, association=1 - free.association).save(path := tmp_path / "plan.json")
    assert Plan.load(path).status == "edited"
    free.save(path)
    whole = json.loads(
        path.read_text(), parse_float=lambda x: int(float(x)) if x.endswith(".0") else float(x)
    )
    path.write_text(json.dumps(whole, sort_keys=True))
    assert Plan.load(path).status == "optimal"


@pytest.mark.slow
def test_check_matches_by_name_and_uses_the_plans_own_assumptions():
    grids = [[0, 0.3, 0.7, 1], [0, 0.2, 0.8, 1], [0, 0.4, 0.9, 1]]
    own = plan(tiny(), grid=grids, prevalence=0.1, outage=0.05, method="joint", fairness=2)
    assert all(low in grid for low, grid in zip(own.alpha_low, grids, strict=True))
    shuffled = part(tiny(), [2, 0, 1], [1, 0])
    for rescore in (False, True):
        checked = check(shuffled, own, rescore=rescore)
        assert not checked.violations and checked.objective == pytest.approx(own.objective)
        assert checked.servers == tuple(own.servers[ue] for ue in (2, 0, 1))
    with pytest.raises(InputError, match="no UE 'door'"):
        check(part(tiny(), [0, 1]), own)
    with pytest.raises(InputError, match="rescore"):
        check(tiny(), own, confidence=0.9)


def test_without_traces_an_association_is_scored_as_an_allocation(tmp_path):
    scenario = tiny(traces=None)
    best = allocate(scenario)
    (tmp_path / "own.json").write_text(json.dumps({"association": best.servers}))
    assert check(scenario, tmp_path / "own.json").objective == pytest.approx(best.objective)
    with pytest.raises(InputError, match="concerns thresholds"):
        check(scenario, best, min_tpr=0.5)


def test_a_plan_is_held_to_the_default_step_if_that_is_asked_for():
    uneven = plan(tiny(), grid=[0, 0.3001, 0.7001, 1])
    assert not check(tiny(), uneven).violations
    assert "grid of 'gate'" in named(check(tiny(), uneven, step=0.0025))


def test_a_checked_result_has_the_figures_of_the_scenario_that_it_was_checked_against():
    before = tiny()
    old, now = allocate(before), before.replace(events=2 * before.events, weight=3)
    assert check(now, old).service_ratio == pytest.approx(old.service_ratio / 2)
    assert check(now, old).weight.tolist() == [3, 3, 3]
    # Doubled gains at half the power are the same links.
    gains = {key: getattr(before, key) + 3.0103 for key in ("gain_db", "eavesdropper_gain_db")}
    louder = before.replace(**gains)
    assert (check(louder, old).delay_s < 0.9995 * old.delay_s).all()
    same = check(louder, dataclasses.replace(old, power_w=old.power_w / 2))
    assert [*same.delay_s, *same.outage] == pytest.approx([*old.delay_s, *old.outage], rel=1e-5)


def test_a_checked_plan_has_the_overflow_of_its_edited_capacity(free):
    scenario = tiny(server_capacity=30)
    assert check(scenario, free).overflow == pytest.approx(free.overflow)
    starved = check(scenario, dataclasses.replace(free, capacity=np.zeros(3)))
    assert starved.overflow == pytest.approx(1 - (1 - free.offloaded / 20) ** 20)


@pytest.mark.parametrize("call", [allocate, plan, lambda x: score(x, [0]), lambda x: check(x, "p")])
def test_a_file_in_place_of_a_scenario_is_explained(call):
    with pytest.raises(InputError, match=r"Scenario\.load"):
        call("network.toml")
