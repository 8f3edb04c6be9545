"""Both engines against the plain Python rule. Shapes are few, so that compilations are too."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logit

import fredi_jax as fj
from support.exit_rule import all_pairs, best_pairs, classify, outcome

EVENTS = 7
GRID = [i / 10 for i in range(11)]
SINGLE = [(GRID[i], GRID[10 - i]) for i in range(6)]
MACS = {1: [7], 4: [3_000_000_001, 3_000_000_001, 6_000_000_002, 9_000_000_004]}

engines = pytest.mark.parametrize("engine", ["auto", "vmap", "accelerator"])
scores = st.sampled_from([*GRID, 0.05, 0.55, 5e-324]) | st.floats(0, 1)
margins = st.sampled_from(
    [-40.0, 40.0, 41.0, 0.0, -0.0, math.inf, -math.inf, *logit(GRID[1:-1])]
) | st.floats(-5, 5)


@st.composite
def cases(draw, values):
    exits = draw(st.sampled_from([4, 4, 1]))
    trace = st.lists(values, min_size=exits, max_size=exits)
    rows = draw(st.lists(trace, min_size=EVENTS, max_size=EVENTS))
    labels = draw(st.lists(st.integers(0, 1), min_size=EVENTS - 2, max_size=EVENTS - 2))
    return rows, [0, 1, *labels], MACS[exits]


def assert_sweep(table, case, pairs):
    found = list(zip(table.tp.tolist(), table.fp.tolist(), table.cost.tolist(), strict=True))
    assert found == [outcome(*case, *pair) for pair in pairs]


def assert_frontier(curve, case, expected, low, high):
    assert curve.found.tolist() == [row is not None for row in expected]
    for capacity, row in enumerate(expected):
        if row is not None:
            assert (curve.tp[capacity], curve.fp[capacity]) == row[:2]
            assert (low[capacity], high[capacity]) == row[3:]
            assert curve.saving[capacity] == pytest.approx(1 - row[2] / EVENTS / case[2][-1])


@engines
@pytest.mark.parametrize(("policy", "pairs"), [("dual", all_pairs(GRID)), ("single", SINGLE)])
@given(case=cases(scores))
def test_grid_on_scores(engine, policy, pairs, case):
    traces = fj.Traces.from_scores(*case)
    table = fj.sweep(traces, 0.1, engine=engine, policy=policy)
    assert list(zip(table.alpha_low, table.alpha_high, strict=True)) == pairs
    assert_sweep(table, case, pairs)
    curve = fj.frontier(traces, 0.1, engine=engine, policy=policy)
    assert_frontier(curve, case, best_pairs(*case, pairs), curve.alpha_low, curve.alpha_high)


@engines
@given(case=cases(margins))
def test_grid_on_margins(engine, case):
    traces, pairs = fj.Traces.from_margins(*case), all_pairs(logit(GRID).tolist())
    assert_sweep(fj.sweep(traces, 0.1, engine=engine), case, pairs)
    curve = fj.frontier(traces, 0.1, engine=engine)
    assert_frontier(curve, case, best_pairs(*case, pairs), curve.margin_low, curve.margin_high)


@engines
@settings(max_examples=60)
@given(case=cases(scores))
def test_exact_search_is_brute_force_over_observed_scores(engine, case):
    pairs = all_pairs(sorted({0.0, 1.0, *np.ravel(case[0]).tolist()}))
    curve = fj.frontier(fj.Traces.from_scores(*case), None, engine=engine)
    assert_frontier(curve, case, best_pairs(*case, pairs), curve.alpha_low, curve.alpha_high)
    counts = [outcome(*case, *pair)[:2] for pair in pairs]
    yields = [EVENTS * tp / sum(case[1]) / (tp + fp) for tp, fp in counts if tp]
    assert curve.envelope == pytest.approx(max(yields, default=0))


@settings(max_examples=60)
@given(case=cases(margins))
def test_exact_search_on_margins(case):
    traces = fj.Traces.from_margins(*case)
    seen = {-math.inf, math.inf, *np.ravel(case[0]).tolist()}
    mirrored = [(-size, size) for size in {0.0, *map(abs, seen)}]
    for policy, pairs in (("dual", all_pairs(sorted(seen))), ("single", mirrored)):
        curve = fj.frontier(traces, None, policy=policy)
        assert_frontier(curve, case, best_pairs(*case, pairs), curve.margin_low, curve.margin_high)


@settings(max_examples=40)
@given(case=cases(st.sampled_from(GRID)), dtype=st.sampled_from([np.float32, np.float64]))
def test_typed_decimals_meet_their_thresholds_in_either_precision(case, dtype):
    traces = fj.Traces.from_scores(np.array(case[0], dtype), *case[1:])
    assert_sweep(fj.sweep(traces, 0.1), case, all_pairs(GRID))
    exact, on_grid = (fj.frontier(traces, step, policy="single") for step in (None, 0.1))
    assert exact.tp.tolist() == on_grid.tp.tolist()
    assert exact.saving.tolist() == on_grid.saving.tolist()


@given(
    case=cases(scores),
    objective=st.sampled_from(["tpr", "f1"]),
    max_fpr=st.sampled_from([0, 0.25, 0.5, 1]),
    min_saving=st.sampled_from([0, 0.25, 0.5, 0.75]),
)
def test_constraints_and_objectives(case, objective, max_fpr, min_saving):
    def allowed(tp, fp, cost):
        saving = 1 - Fraction(cost, EVENTS * case[2][-1])
        return fp <= max_fpr * (EVENTS - sum(case[1])) and saving >= min_saving

    curve = fj.frontier(
        fj.Traces.from_scores(*case),
        0.1,
        objective=objective,
        max_fpr=max_fpr,
        min_saving=min_saving,
    )
    expected = best_pairs(*case, all_pairs(GRID), objective, allowed)
    assert_frontier(curve, case, expected, curve.alpha_low, curve.alpha_high)


@pytest.mark.parametrize(
    ("step", "grid"),
    [
        (0.3, [0, 0.3, 0.6, 0.9, 1]),
        (1 / 3, [0, 1 / 3, 2 / 3, 1]),
        (0.99, [0, 0.99, 1]),
        (1, [0, 1]),
    ],
)
@settings(max_examples=25)
@given(case=cases(scores | st.sampled_from([0.99, 0.995, 1 / 3, 1 - 1e-15])))
def test_any_step(step, grid, case):
    table = fj.sweep(fj.Traces.from_scores(*case), step)
    assert sorted(set(table.alpha_low)) == grid
    assert_sweep(table, case, all_pairs(grid))


@given(case=cases(scores), first=st.tuples(scores, scores), second=st.tuples(scores, scores))
def test_lemma_1_raising_thresholds_only_removes_critical_events(case, first, second):
    traces, lower = fj.Traces.from_scores(*case), sorted(first)
    higher = np.maximum(lower, sorted(second))
    before, after = fj.decide(traces, *lower), fj.decide(traces, *higher)
    assert list(zip(*before, strict=True)) == [classify(trace, *lower) for trace in case[0]]
    assert not (after.critical & ~before.critical).any()


@pytest.mark.parametrize("macs", [[1, 2, 3, 4], [5, 6, 9, 20], [1, 1, 3, 3], [3]])
@pytest.mark.parametrize(
    "limits",
    [{}, {"min_saving": 0.4, "max_fpr": 0.5}, {"objective": "saving", "min_tpr": 0.5}],
)
def test_no_best_pair_lies_on_a_threshold_that_the_search_skips(macs, limits):
    """Thousands of short traces, half of whose scores lie on thresholds, against the plain rule."""
    random = np.random.default_rng(0)
    scores = random.integers(0, 41, (2000, 12, len(macs))) / 40
    labels = random.random((2000, 12)) < random.random((2000, 1))
    labels[:, :2] = False, True
    traces = fj.Traces.from_scores(scores, labels, macs)
    # The second grid leaves scores below its first threshold and above its last.
    for grid in (np.arange(21) / 20, np.arange(2, 19) / 20):
        ours, plain = (fj.frontier(traces, grid=grid, engine=x, **limits) for x in ("auto", "vmap"))
        for field in ("tp", "fp", "saving", "alpha_low", "alpha_high", "envelope"):
            np.testing.assert_array_equal(getattr(ours, field), getattr(plain, field), field)
