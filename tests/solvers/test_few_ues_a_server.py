"""Annealing and columns: against enumeration, also when stopped early, and at their real sizes."""

import collections
import itertools
import math

import numpy as np
import pytest

from fredi_jax import draw_scenario
from fredi_jax.experiments._networks import s3b
from fredi_jax.solvers import Interrupted, allocate, plan
from fredi_jax.solvers._allocate import _allocate
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common import effort
from fredi_jax.solvers.common.branching import refine
from fredi_jax.solvers.common.native import milp
from fredi_jax.solvers.common.tuning import Schedule, Tuning
from support.enumeration import assert_meets_constraints, best_allocation, best_plan
from support.networks import sparse, unequal_city

SEEDS = {"stage A": (0, 200), "joint": (200, 330), "sum-utility": (330, 400)}


# It sends small networks the way of large ones, with so little annealing that columns matter.
AS_IF_LARGE = Tuning(
    few_ues=0, schedule=Schedule(turns=2, width=1, binaries=2, nodes=1, binaries_beside_columns=0)
)


def allocated(scenario, **options):
    return Call(solver="highs", gap=0, tuning=AS_IF_LARGE, **options).run(_allocate, scenario)


@pytest.fixture
def refined(monkeypatch):
    """Counts the branchings over columns."""
    used, branch = collections.Counter(), refine.ColumnGeneration.branch

    def counting(*arguments):
        used["branched"] += 1
        return branch(*arguments)

    monkeypatch.setattr(refine.ColumnGeneration, "branch", counting)
    return used


@pytest.mark.slow
@pytest.mark.parametrize("method", SEEDS)
def test_the_optimum_is_that_of_enumeration_and_no_bound_is_ever_below_it(method, refined):
    scenarios = list(map(sparse, range(*SEEDS[method])))
    for scenario, responses in zip(scenarios, Responses.of_each(scenarios, step=0.05), strict=True):
        states = []
        if method == "stage A":
            optimum = best_allocation(scenario)
            result = allocated(scenario, progress=states.append)
        else:
            with np.errstate(divide="ignore"):
                logs = scenario.weight[:, None] * np.log(responses.utility)
            worth = logs if method == "joint" else responses.utility
            (optimum,) = best_plan(scenario, worth[..., None].tolist()) or [None]
            options = {
                "solver": "highs",
                "gap": 0,
                "progress": states.append,
                "tuning": AS_IF_LARGE,
            }
            result = plan_from(scenario, responses, method, **options)
        refined[optimum is None] += 1
        if optimum is None:
            assert result.status == "infeasible"
            continue
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, abs=1e-6)
        assert_meets_constraints(scenario, result)
        for state in [result, *(state for state in states if state.phase == method)]:
            assert state.objective - 1e-7 <= optimum <= state.bound + 1e-7
    assert refined[True] > 2 and refined[False] > 40 and refined["branched"] > 2, refined


def stopped_after(monkeypatch, checks, scenario):
    """The result if Ctrl-C comes at the solver's so-manieth look at the clock."""
    count = itertools.count()

    def report(monitor, seconds):
        monitor.interrupted |= next(count) >= checks

    with monkeypatch.context() as patch:
        patch.setattr(effort.Monitor, "report", report)
        try:
            return allocated(scenario)
        except Interrupted as stop:
            return stop.result


def test_a_solve_that_is_stopped_anywhere_is_valid_and_later_is_no_worse(monkeypatch):
    unproven = 0
    for scenario in map(sparse, range(40)):
        if (optimum := best_allocation(scenario)) is None:
            continue
        objectives = []
        for checks in (0, 5, 20, 40, 60, 80, 120):
            result = stopped_after(monkeypatch, checks, scenario)
            assert result.status != "infeasible"
            objectives.append(result.objective if result.solved else -math.inf)
            if result.solved:
                assert result.objective - 1e-7 <= optimum <= result.bound + 1e-7
                assert_meets_constraints(scenario, result)
                unproven += result.status == "feasible"
        assert objectives == sorted(objectives)
    assert unproven > 40


@pytest.mark.parametrize(
    ("scenario", "gap"),
    [(draw_scenario(24, servers=10), 1e-4), (unequal_city(70, 24), 1e-3)],
    ids=["equal", "unequal"],
)
def test_real_sizes_are_proven_without_branching_on_links(scenario, gap, monkeypatch):
    monkeypatch.setattr(milp.AssociationModel, "solve", lambda *_: pytest.fail("it branched"))
    for result in (
        allocate(scenario, solver="highs", gap=gap),
        plan(scenario, method="joint", solver="highs", gap=gap),
    ):
        assert result.status == "optimal" and result.gap <= gap
        assert_meets_constraints(scenario, result)


@pytest.mark.parametrize(("ues", "index"), [(24, 3), (24, 10), (36, 13), (60, 6)])
def test_alike_ues_on_short_bandwidth_are_proven_without_columns(ues, index, monkeypatch):
    """Networks of S3-B whose gap columns cannot close, since they only price the bandwidth."""
    monkeypatch.setattr(refine.ColumnGeneration, "generate", lambda *_: pytest.fail("columns"))
    assert allocate(s3b._case(0, index, ues).scenario).gap <= 1e-4


def test_a_failed_server_does_not_loosen_the_bound_by_counts(monkeypatch):
    monkeypatch.setattr(refine.ColumnGeneration, "generate", lambda *_: pytest.fail("columns"))
    scenario = draw_scenario(24, servers=10, traces=None)
    failed = scenario.replace(server_bandwidth_hz=[0, *[1e8] * 9])
    assert allocate(failed, solver="highs").status == "optimal"


def test_an_estimate_serves_where_tables_would_be_large():
    scenario = draw_scenario(36, servers=14)
    exact = plan(scenario, method="joint", solver="highs")
    tuning = Tuning(schedule=Schedule(quick_cells=0))
    estimated = plan_from(scenario, Responses.of(scenario), "joint", gap=1e-3, tuning=tuning)
    assert estimated.objective <= exact.bound and exact.objective <= estimated.bound
    assert estimated.gap <= 1e-3
