import collections
import csv
import json
import math

import numpy as np
import pytest

from fredi_jax.solvers import Plan, _problem, allocate, check, plan, score
from fredi_jax.solvers._methods import METHODS
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common import admission
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Incumbent
from fredi_jax.solvers.common.reasons import usable_network
from fredi_jax.solvers.common.tuning import Tuning
from support.enumeration import best_allocation, most_weight
from support.networks import overloaded, part, tiny, unequal_city

STEP = 0.05
# The gate is out of reach, and only one of the others fits the north server.
SHORT = tiny(
    gain_db=[[-140, -140], [-96, -140], [-92, -140]], server_bandwidth_hz=2e6, weight=[1, 1, 2]
)


@pytest.mark.parametrize("seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.slow)])
def test_the_admitted_weight_equals_enumeration_and_the_rest_is_optimal(seeds):
    seen = collections.Counter()
    for scenario in map(overloaded, seeds):
        result, most = allocate(scenario, solver="highs", admit=True), most_weight(scenario)
        if not most:
            assert result.status == "infeasible" and "--admit" not in " ".join(result.reasons)
            continue
        assert result.status == "optimal"
        assert scenario.weight[result.served].sum() == pytest.approx(most, rel=1e-9)
        optimum = best_allocation(part(scenario, result.served))
        assert result.objective - 1e-8 <= optimum <= result.bound + 1e-8
        assert [reason is None for reason in result.ue_reasons] == result.served.tolist()
        seen.update(
            cause for cause in ("no server", "does not fit") if cause in str(result.reasons)
        )
    assert min(seen["no server"], seen["does not fit"]) > len(seeds) / 4


def test_a_growing_core_never_bounds_below_enumeration():
    tightened = 0
    for scenario in map(overloaded, range(40)):
        network, ues = usable_network(scenario)
        if network is None:
            continue
        weight = scenario.weight[ues] / scenario.weight[ues].mean()
        choice = admission.in_turn(network, range(network.ues), lambda links, _: links, weight)
        best = Incumbent(choice, value=weight @ (choice >= 0), bound=weight.sum())
        admission._grow_core(network, weight, best, Effort(1e-8, tuning=Tuning(admission_core=1)))
        assert network.fits(best.choice[best.choice >= 0])
        most = most_weight(scenario) / scenario.weight[ues].mean()
        assert best.value - 1e-7 <= most <= best.bound + 1e-7
        tightened += best.bound < weight.sum()
    assert tightened > 10


def test_every_method_plans_for_the_same_ues_and_scores_as_itself():
    scenarios = [overloaded(seed) for seed in range(8) if most_weight(overloaded(seed))]
    for scenario, responses in zip(scenarios, Responses.of_each(scenarios, step=STEP), strict=True):
        scenario = scenario.replace(server_capacity=scenario.server_capacity + 1)
        plans = {name: plan_from(scenario, responses, name, admit=True) for name in METHODS}
        for result in plans.values():
            assert result.served.tolist() == plans["joint"].served.tolist()
            assert result.welfare() <= plans["joint"].bound + 1e-9
            assert not check(scenario, result).violations


def test_where_all_fit_nothing_changes():
    scenario = unequal_city(30, 6)
    usual, admitting = (allocate(scenario, gap=1e-2, admit=admit) for admit in (False, True))
    assert usual.to_dict()["ues"] == admitting.to_dict()["ues"]


@pytest.mark.parametrize("changes", [{"security": [1, 3, 1]}, {"server_bandwidth_hz": 1.6e6}])
def test_an_infeasible_result_suggests_it(changes):
    assert "--admit" in allocate(tiny(**changes)).reasons[-1]
    assert "--admit" in plan(tiny(**changes), method="strongest", step=STEP).reasons[-1]


def test_a_refused_ue_has_nothing_in_any_property_table_plot_or_file(tmp_path):
    result = plan(SHORT.replace(joules_per_mac=1e-3), step=STEP, admit=True)
    alone = plan(part(SHORT, [2]), step=STEP)
    assert result.association.tolist() == [-1, -1, 0] and result.servers == (None, None, "north")
    assert (result.objective, result.bound, result.gap) == (alone.objective, alone.bound, alone.gap)
    assert result.capacity_utilisation.tolist() == [1, 0]
    assert result.bandwidth_utilisation.tolist() == alone.bandwidth_utilisation.tolist()
    assert (result.service_ratio, result.jain_utility) == pytest.approx((15 / 60, 1 / 3))
    assert (
        "no server" in result.ue_reasons[0] and "bandwidth of server 'north'" in result.reasons[1]
    )
    assert "1 UE served, 2 refused" in repr(result)
    unknown = {"delay_s", "outage", "alpha_low", "alpha_high", "margin_low", "margin_high"}
    for name, column in result.table().items():
        if isinstance(column, np.ndarray) and name not in ("events", "weight", "prevalence"):
            assert np.isnan(column[:2]).all() if name in unknown else not column[:2].any(), name

    result.save(tmp_path / "plan.json")
    saved = json.loads((tmp_path / "plan.json").read_text())
    assert [ue["server"] for ue in saved["ues"]] == [None, None, "north"]
    assert [server["ues"] for server in saved["servers"]] == [1, 0]
    opened = Plan.load(tmp_path / "plan.json")
    assert (opened.status, opened.servers) == ("optimal", result.servers)
    result.save(tmp_path / "plan.csv")
    rows = csv.DictReader((tmp_path / "plan.csv").read_text().splitlines())
    assert [row["server"] for row in rows] == ["", "", "north"]
    top = result.plot().axes[0]
    assert [bar.get_height() for bar in top.containers[0]] == [15]
    assert [label.get_text() for label in top.child_axes[0].get_xticklabels()] == [
        "north",
        "refused",
    ]
    assert (
        score(SHORT, result.association, result.capacity, step=STEP).objective == result.objective
    )


def test_of_equal_ues_those_served_before_stay_admitted():
    scenario = tiny(gain_db=np.full((3, 2), -92), server_bandwidth_hz=[2e6, 0])
    for ue in range(3):
        before = allocate(part(scenario, [ue]))
        assert allocate(scenario, admit=True, previous=before).served.argmax() == ue


def test_a_default_that_cuts_a_proof_short_is_named(monkeypatch):
    scenario = unequal_city(40, 8).replace(server_bandwidth_hz=4e6)
    monkeypatch.setattr(_problem, "ADMISSION_SECONDS", 0)
    monkeypatch.setattr(_problem, "PACKED_SECONDS", 0)
    result = allocate(scenario, admit=True)
    assert result.status == "feasible" and 0 < result.served.sum() < 40
    assert "cut short" in result.notes[0] and "--time-limit" in result.notes[1]
    assert result.objective < result.bound < math.inf
