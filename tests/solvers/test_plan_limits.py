"""Prevalence, energy, a floor on TPR and guarantees in plans."""

import dataclasses
import math

import numpy as np
import pytest

from fredi_jax import InputError, Traces, frontier
from fredi_jax.solvers import Plan, _plan, plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.results import check
from support import exit_rule
from support.enumeration import best_plan
from support.networks import POOL, tiny
from support.synthetic import drifting_traces

STEP = 0.1
METHODS = "fredi", "joint", "sum-utility"
PAIRS = exit_rule.all_pairs(np.arange(11) / 10)
# The three exits together cost more than the plain network.
COSTLY = [
    Traces.from_scores(own.scores, own.labels, [2e8, 5e8, 12e8], full_macs=9e8) for own in POOL[:3]
]
OPTIONS = {"step": STEP, "solver": "highs", "gap": 0}


def named(violations):
    return [violation.partition(":")[0] for violation in violations]


def by_hand(scenario, ue, low, high):
    """A pair's measures, from the plain rule on each class by itself."""
    traces, stated = scenario.traces[ue], scenario.prevalence[ue]
    share = traces.labels.mean() if math.isnan(stated) else stated
    load = macs = 0
    for label, weight in ((0, 1 - share), (1, share)):
        scores = traces.scores[traces.labels == label]
        found, _, cost = exit_rule.outcome(scores, [1] * len(scores), traces.macs, low, high)
        load, macs = load + weight * found / len(scores), macs + weight * cost / len(scores)
    per_event = scenario.joules_per_mac[ue] * macs + load * 0.2 * scenario.deadline_s[ue]
    return {
        "tpr": found / len(scores),
        "offloaded": load * scenario.events[ue],
        "saving": 1 - macs / traces.full_macs,
        "energy_j": per_event * scenario.events[ue],
    }


def best_by_capacity(scenario, ue, metric="tpr", min_tpr=0):
    rows = [by_hand(scenario, ue, *pair) for pair in PAIRS]
    rows = [
        row
        for row in rows
        if not row["energy_j"] > scenario.max_energy_j[ue] and row["tpr"] >= min_tpr
    ]
    return [
        max([0, *(row[metric] for row in rows if row["offloaded"] <= capacity + 1e-9)])
        for capacity in range(scenario.events[ue] + 1)
    ]


def assert_optimal(scenario, result, curves):
    """`fredi` is best at its own capacities, and the others among all plans."""
    own = [curve[int(size + 1e-6)] for curve, size in zip(curves, result.capacity, strict=True)]
    assert result.utility == pytest.approx(own)
    if result.method == "sum-utility":
        [best] = best_plan(scenario, [[(value,) for value in curve] for curve in curves])
    else:
        with np.errstate(divide="ignore"):
            [best] = best_plan(scenario, [[(x,) for x in np.log(curve)] for curve in curves])
    assert result.bound >= best - 1e-7
    assert result.method == "fredi" or result.objective == pytest.approx(best)


@pytest.mark.parametrize("seed", range(6))
def test_energy_limits_and_prevalences_equal_enumeration(seed):
    random = np.random.default_rng(seed)
    scenario = tiny(
        traces=COSTLY,
        server_capacity=random.integers(5, 14, 2),
        deadline_s=[0.1, 0.2, 0.15],
        joules_per_mac=[1e-10, 5e-11, 1e-10],
        max_energy_j=[*random.uniform(0.55, 0.8, 2), None],
        prevalence=[None, 0.2, 0.05] if seed % 2 else None,
    )
    curves = [best_by_capacity(scenario, ue) for ue in range(3)]
    unlimited = [best_by_capacity(scenario.replace(max_energy_j=None), ue) for ue in range(3)]
    assert curves != unlimited
    for method in METHODS:
        result = plan(scenario, method=method, **OPTIONS)
        assert_optimal(scenario, result, curves)
        for ue in range(3):
            for name, value in by_hand(
                scenario, ue, result.alpha_low[ue], result.alpha_high[ue]
            ).items():
                assert getattr(result, name)[ue] == pytest.approx(value)
        assert not (result.energy_j > scenario.max_energy_j).any()
        assert result.sending_j == pytest.approx(result.offloaded * 0.2 * scenario.deadline_s)
        assert result.prevalence.tolist() == ([0.5, 0.2, 0.05] if seed % 2 else [0.5] * 3)


@pytest.mark.parametrize("method", METHODS)
def test_the_saving_under_a_floor_on_tpr_equals_enumeration(method):
    scenario = tiny(traces=COSTLY, server_capacity=[18, 9], prevalence=0.2)
    result = plan(scenario, method=method, objective="saving", min_tpr=0.8, **OPTIONS)
    curves = [best_by_capacity(scenario, ue, "saving", 0.8) for ue in range(3)]
    assert_optimal(scenario, result, curves)
    assert (result.tpr >= 0.8).all()


def test_the_lightest_load_under_a_floor_on_tpr():
    scenario = tiny(traces=COSTLY, server_capacity=30)
    result = plan(scenario, method="joint", objective="load", min_tpr=0.8, **OPTIONS)
    for ue in range(3):
        rows = [by_hand(scenario, ue, *pair) for pair in PAIRS]
        assert result.offloaded[ue] == min(row["offloaded"] for row in rows if row["tpr"] >= 0.8)
    assert result.objective == pytest.approx(np.log(1 - result.offloaded / 20).sum())


def test_a_battery_too_small_for_the_first_exit_is_the_reason():
    scenario = tiny(traces=COSTLY, joules_per_mac=1e-10, max_energy_j=[9, 0.1, 9])
    [reason] = plan(scenario, **OPTIONS).reasons
    assert reason.startswith("UE 'yard' detects nothing") and "0.1 J" in reason


def test_the_checker_sums_the_energy_and_reweights_by_itself():
    scenario = tiny(traces=COSTLY, joules_per_mac=1e-10, prevalence=0.1)
    result = plan(scenario, **OPTIONS)
    for changes, broken in [
        ({"max_energy_j": result.energy_j * [1, 0.9999, 1]}, "energy of 'yard'"),
        ({"joules_per_mac": 2e-10}, "reported energy of 'gate'"),
        ({"prevalence": 0.9}, "offloaded load of 'gate'"),
    ]:
        assert broken in named(check.violations(scenario.replace(**changes), result))
    against_the_last_exit = dataclasses.replace(result, saving=1 - (1 - result.saving) * 9 / 12)
    assert "reported saving of 'gate'" in named(check.violations(scenario, against_the_last_exit))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "saving"}, "Give min_tpr"),
        ({"simultaneous": True}, "Give confidence"),
        ({"prevalence": 2}, "prevalence is 2"),
    ],
)
def test_options_without_a_meaning_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        plan(tiny(), **options)


@pytest.fixture(scope="module")
def calibrated():
    streams = [drifting_traces(seed, events=400, exits=3) for seed in range(3)]
    return tiny(traces=streams, events=40, server_capacity=[38, 17])


@pytest.mark.parametrize("method", ["joint", "sum-utility"])
def test_guarded_capacities_ignore_the_tested_events(calibrated, method, monkeypatch):
    responses = Responses.of(calibrated, step=STEP, confidence=0.9)
    # Another outcome of the tests: the first UE passes none.
    failed = dataclasses.replace(responses.curves, tp=responses.curves.tp * [[0], [1], [1]])

    monkeypatch.setattr(_plan, "verify", lambda *_: None)  # it would notice
    usual, blind = (
        plan_from(calibrated, dataclasses.replace(responses, curves=own), method, gap=0)
        for own in (responses.curves, failed)
    )
    assert blind.tpr[0] == 0 < usual.tpr[0]
    assert usual.capacity.tolist() == blind.capacity.tolist()
    assert usual.capacity.sum() == 55
    total = usual.tpr.sum() if method == "sum-utility" else np.log(usual.tpr).sum()
    assert usual.objective == pytest.approx(total) and usual.objective <= usual.bound


def test_all_ues_at_once_share_the_risk(calibrated, fredi, tmp_path):
    calibrated.save(path := tmp_path / "net.toml")
    command = "plan", path, "--step", STEP, "--confidence", 0.7, "--out", tmp_path / "plan.json"
    assert "each UE alone" in fredi(*command).err
    alone = Plan.load(tmp_path / "plan.json")
    assert "all 3 UEs" in fredi(*command, "--simultaneous").err
    together = Plan.load(tmp_path / "plan.json")
    assert (together.confidence, together.simultaneous, alone.simultaneous) == (0.7, True, False)
    curves = frontier(list(calibrated.traces), STEP, confidence=0.9, period=40)
    expected = [curves[ue].at(size).offloaded for ue, size in enumerate(together.capacity)]
    assert together.offloaded.tolist() == expected != alone.offloaded.tolist()
