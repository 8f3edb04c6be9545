"""The baselines, α-fairness, and methods and solvers that the package does not know."""

import itertools
import math

import numpy as np
import pytest

from fredi_jax import InputError, draw_scenario
from fredi_jax.solvers import allocate, plan
from fredi_jax.solvers._methods import METHODS, Method
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._problem import Solution
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.tuning import Tuning
from fredi_jax.solvers.stage_a.back_ends import BACK_ENDS
from support.enumeration import best_allocation, best_plan, needed_bandwidth
from support.networks import POOL, awkward, sparse, tiny

STEP = 0.05


def test_a_made_up_method_takes_one_entry(monkeypatch, fredi, tmp_path):
    def first_link(problem, utility, effort):
        return Solution(problem.network.first, np.full(problem.network.ues, 4.0))

    monkeypatch.setitem(METHODS, "first", Method(first_link))
    tiny(security=[1, 1, 9]).save(path := tmp_path / "net.toml")
    result = fredi("plan", path, "--method", "first", "--admit", "--step", STEP, "--json").json
    assert [ue["server"] for ue in result["ues"]] == ["north", "north", None]
    assert result["objective"] == pytest.approx(
        sum(math.log(ue["tpr"]) for ue in result["ues"][:2])
    )
    assert (
        result["bound"]
        == plan(tiny(security=[1, 1, 9]), method="joint", admit=True, step=STEP).bound
    )
    with pytest.raises(RuntimeError, match="server capacity of 'north'"):
        plan(tiny(server_capacity=11), method="first", step=STEP)


def test_a_guarded_method_may_ask_for_fractions_of_an_event(monkeypatch):
    def nearly_all(problem, utility, effort):
        return Solution(problem.network.first, problem.cap - 0.5)

    monkeypatch.setitem(METHODS, "nearly", Method(nearly_all, reads_curves=True))
    result = plan(tiny(server_capacity=100), method="nearly", confidence=0.5, step=STEP)
    assert result.capacity.tolist() == result.events.tolist()


def test_a_made_up_solver_takes_one_entry(monkeypatch, fredi, tmp_path):
    def try_all(network, demand, incumbent, effort):
        for links in itertools.product(*np.split(np.arange(len(network.ue)), network.first[1:])):
            if network.fits(choice := np.array(links)):
                incumbent.offer(choice, *demand.split(network, choice))
        incumbent.tighten(incumbent.value)

    monkeypatch.setitem(BACK_ENDS, "all", try_all)
    tiny(weight=[1, 2, 3]).save(path := tmp_path / "net.toml")
    result = fredi("allocate", path, "--solver", "all", "--json").json
    assert (result["solver"], result["status"]) == ("all", "optimal")
    assert result["objective"] == pytest.approx(best_allocation(tiny(weight=[1, 2, 3])))
    assert plan(tiny(), solver="all", step=STEP).solver == "all"
    assert allocate(tiny(server_bandwidth_hz=1.6e6), solver="all").status == "infeasible"


def test_the_help_names_every_method(fredi):
    text = " ".join(fredi("plan", "--help").out.split()).replace("- ", "-")
    assert all(name in text for name in METHODS)


@pytest.fixture(scope="module")
def roomy():
    random = np.random.default_rng(0)
    scenario = draw_scenario(12, servers=4, traces=None).replace(
        traces=POOL, events=20, server_bandwidth_hz=1e9, server_capacity=[10, 20, 30, 400]
    )
    return scenario.replace(weight=random.uniform(0.5, 2, 12)), Responses.of(scenario, step=STEP)


def test_baselines_follow_their_rules_with_equal_shares(roomy):
    scenario, responses = roomy
    usable, counts, turn_by_turn = np.isfinite(needed_bandwidth(scenario)), np.zeros(4), []
    for ue in range(12):
        ranks = zip(
            (counts + 1) / scenario.server_capacity, -scenario.gain_db[ue], range(4), strict=True
        )
        turn_by_turn.append(min(rank for rank in ranks if usable[ue, rank[2]])[2])
        counts[turn_by_turn[-1]] += 1
    best = plan_from(scenario, responses, "joint")
    for method, association in [
        ("strongest", scenario.gain_db.argmax(1)),
        ("least-loaded", turn_by_turn),
    ]:
        result = plan_from(scenario, responses, method)
        assert result.association.tolist() == list(association)
        share = scenario.server_capacity / np.maximum(np.bincount(association, minlength=4), 1)
        assert result.capacity == pytest.approx(np.minimum(share[association], 20))
        assert result.objective == pytest.approx(scenario.weight @ np.log(result.tpr))
        assert result.objective <= best.objective <= result.bound + 1e-9


def test_random_follows_its_seed_and_is_uniform():
    scenario = tiny()
    responses = Responses.of(scenario, step=STEP)
    draws = [
        plan_from(scenario, responses, "random", seed=seed, quick_bound=True).association.tolist()
        for seed in [0, *range(60)]
    ]
    assert draws[0] == draws[1] and len(set(map(tuple, draws))) == 8
    assert 0.38 < np.mean(draws) < 0.62


def test_a_rule_that_runs_out_of_bandwidth_says_so():
    """The gate takes the one server that the yard can use."""
    scenario = tiny(
        gain_db=[[-90, -91], [-92, -140], [-140, -90]], server_bandwidth_hz=[1.5e6, 9e6]
    )
    stuck = plan(scenario, method="strongest", step=STEP)
    assert stuck.status == "no_solution" and "UE 'yard'" in stuck.reasons[0]
    assert plan(scenario, method="strongest", step=STEP, admit=True).servers == (
        "south",
        "north",
        "south",
    )


def alpha_fair(scenario, utility, alpha):
    """Fewer UEs without utility come first, where that is worth −∞."""
    return [
        [(0, weight * u ** (1 - alpha) / (1 - alpha)) if u or alpha < 1 else (-1, 0) for u in row]
        for weight, row in zip(scenario.weight, utility.tolist(), strict=True)
    ]


@pytest.mark.parametrize("alpha", [0, 0.5, 2, 8, 50])
@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 50), marks=pytest.mark.slow)])
def test_alpha_fair_optima_equal_enumeration(alpha, seeds):
    scenarios, solved = [*map(awkward, seeds), *map(sparse, seeds[::6])], 0
    for scenario, responses in zip(scenarios, Responses.of_each(scenarios, step=STEP), strict=True):
        if best_allocation(scenario) is None:
            continue
        blind, optimum = best_plan(scenario, alpha_fair(scenario, responses.utility, alpha))
        solved += 1
        for tuning in (Tuning(), Tuning(few_ues=0)):
            result = plan_from(scenario, responses, "joint", fairness=alpha, gap=0, tuning=tuning)
            assert result.status == "optimal"
            assert result.objective == (-math.inf if blind else pytest.approx(optimum, rel=1e-6))
            seeing = result.tpr > 0
            rest = scenario.weight[seeing] @ result.tpr[seeing] ** (1 - alpha) / (1 - alpha)
            assert rest == pytest.approx(optimum, rel=1e-6)
        if not blind:
            rough = plan_from(scenario, responses, "joint", fairness=alpha, gap=0.05, tuning=tuning)
            rule = plan_from(scenario, responses, "least-loaded", fairness=alpha, admit=True)
            assert rough.gap <= 0.05 + 1e-9
            assert min(rough.bound, rule.bound) >= optimum - 1e-7 * abs(optimum)
    assert solved > len(seeds) / 2


def test_more_fairness_trades_the_total_for_the_worst_ue(roomy):
    scenario, responses = roomy[0].replace(weight=1, server_capacity=14), roomy[1]
    plans = [plan_from(scenario, responses, "joint", fairness=alpha) for alpha in (0, 1, 8)]
    assert plans[0].tpr.sum() >= plans[1].tpr.sum() >= plans[2].tpr.sum()
    assert plans[0].tpr.min() < plans[2].tpr.min()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fairness": 2}, "Use the method joint"),
        ({"method": "joint", "fairness": -1}, "fairness is -1"),
        ({"method": "joint", "fairness": math.inf}, "fairness is inf"),
        ({"method": "random", "seed": -1}, "seed is -1"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        plan(tiny(), **options)
