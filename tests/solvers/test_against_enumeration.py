import collections
import math
from fractions import Fraction

import numpy as np
import pytest

from fredi_jax import frontier
from fredi_jax.solvers import allocate
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.tuning import Tuning
from support.enumeration import assert_meets_constraints, best_allocation, best_plan
from support.networks import awkward

SEEDS = range(300)
STEP = 0.05
# Small instances are tabulated. The second tuning sends them the way of large ones.
BOTH_WAYS = Tuning(), Tuning(few_ues=0)


def planned(scenario, responses, method, gap, tuning=BOTH_WAYS[0]):
    return plan_from(scenario, responses, method, solver="highs", gap=gap, tuning=tuning)


def log_worth(scenario, utility):
    return [
        [(weight * math.log(u) if u else -math.inf,) for u in row]
        for weight, row in zip(scenario.weight, utility.tolist(), strict=True)
    ]


@pytest.fixture(scope="module")
def cases():
    """Scenarios with their curves, which one search finds for all."""
    scenarios = list(map(awkward, SEEDS))
    return list(zip(scenarios, Responses.of_each(scenarios, step=STEP), strict=True))


def test_allocate_finds_the_optimum(cases):
    seen = collections.Counter()
    for scenario, _ in cases:
        optimum, result = best_allocation(scenario), allocate(scenario, solver="highs", gap=0)
        if optimum is None:
            assert result.status == "infeasible"
            assert result.reasons
            seen["infeasible"] += 1
            continue
        assert result.status == "optimal"
        assert result.objective == pytest.approx(optimum, abs=1e-6)
        assert result.bound >= optimum - 1e-8
        assert_meets_constraints(scenario, result)

        rough = allocate(scenario, solver="highs", gap=0.02)
        assert rough.objective - 1e-8 <= optimum <= rough.bound + 1e-8
        assert rough.gap == pytest.approx((rough.bound - rough.objective) / scenario.weight.sum())
        assert rough.gap <= 0.02

        roomy = allocate(scenario.replace(server_bandwidth_hz=1e9), solver="highs", gap=0.02)
        seen["bandwidth binds"] += roomy.objective > optimum + 1e-6
        seen["idle server"] += (result.bandwidth_utilisation == 0).any()
        seen["capacity 0"] += (scenario.server_capacity == 0).any()
    assert len(seen) == 4
    assert min(seen.values()) >= 10, seen


def test_joint_finds_the_optimum_and_no_bound_is_below_it(cases):
    seen = collections.Counter()
    for scenario, responses in cases:
        if best_allocation(scenario) is None:
            assert planned(scenario, responses, "joint", 0).status == "infeasible"
            continue
        (optimum,) = best_plan(scenario, log_worth(scenario, responses.utility))
        seen[optimum > -math.inf] += 1
        for tuning in BOTH_WAYS:
            joint = planned(scenario, responses, "joint", 0, tuning)
            assert joint.status == "optimal"
            assert joint.objective == pytest.approx(optimum, abs=1e-6)
            assert_meets_constraints(scenario, joint)
            assert bool(joint.reasons) == (optimum == -math.inf)
            for result in (joint, planned(scenario, responses, "fredi", 0.02, tuning)):
                assert result.objective - 1e-8 <= optimum <= result.bound + 1e-8
                if result.objective > -math.inf:
                    assert result.bound <= result.objective + result.theorem_gap + 1e-8
    assert seen[True] > 150
    assert seen[False] > 2


@pytest.mark.slow
def test_sum_utility_finds_the_optimum_and_its_envelope(cases):
    wide = 0
    for scenario, responses in cases:
        exact = [[Fraction(u).limit_denominator(10) * 10 for u in row] for row in responses.utility]
        tenths = [[int(u) for u in row] for row in exact]
        ends = [
            best_plan(scenario, [[(u, sign * u * u) for u in row] for row in tenths])
            for sign in (1, -1)
        ]
        for tuning in BOTH_WAYS:
            result = planned(scenario, responses, "sum-utility", 0, tuning)
            if ends[0] is None:
                assert result.status == "infeasible"
                continue
            assert result.status == "optimal"
            assert result.objective == pytest.approx(ends[0][0] / 10)
            assert result.bound >= ends[0][0] / 10 - 1e-8
            assert_meets_constraints(scenario, result)
            if result.objective:
                indices = [total**2 / len(tenths) / abs(squares) for total, squares in ends]
                assert result.jain_envelope == pytest.approx(indices)
                wide += indices[0] < indices[1]
    assert wide > 50


@pytest.mark.parametrize(
    "options",
    [
        {"objective": "f1"},
        {"max_fpr": 0.1, "min_saving": 0.2},
        {"max_overflow": 0.1},
        {"max_overflow": 0.9},
        {"step": None},
    ],
    ids=str,
)
def test_planners_optimise_over_the_curves_of_their_options(options):
    options, finite = {"step": STEP} | options, 0
    for seed in range(0, 45, 3):
        scenario = awkward(seed)
        if best_allocation(scenario) is None:
            continue
        curves = frontier(list(scenario.traces), period=scenario.events, **options)
        utility = getattr(curves, options.get("objective", "tpr"))
        (optimum,) = best_plan(scenario, log_worth(scenario, utility))
        finite += optimum > -math.inf
        responses = Responses.of(scenario, **options)
        for tuning in BOTH_WAYS:
            joint = planned(scenario, responses, "joint", 0, tuning)
            fredi = planned(scenario, responses, "fredi", 0.02, tuning)
            assert joint.objective == pytest.approx(optimum, abs=1e-6)
            assert fredi.objective - 1e-8 <= optimum <= fredi.bound + 1e-8
            assert np.all(joint.overflow <= options.get("max_overflow", 1) + 1e-12)
    assert finite >= 3
