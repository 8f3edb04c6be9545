"""The promise of `confidence`. The full simulation is scripts/benchmarks/guarantee.py."""

import numpy as np
import pytest
from scipy import stats

import fredi_jax as fj
from fredi_jax._search.guarantee.bounds import mean_upper, rate_upper
from support.synthetic import drifting_traces

POOL = drifting_traces(0, events=3000)
DRAWS, STEP = 100, 0.04


def chosen_points(budget, **options):
    random = np.random.default_rng(1)
    samples = (POOL.take(random.integers(POOL.events, size=400)) for _ in range(DRAWS))
    curves = (fj.frontier(sample, **{"step": STEP, **options}) for sample in samples)
    return [curve._point(budget * curve.period) for curve in curves]


def true_rates(point):
    critical, exits = fj.decide(POOL, point.margin_low, point.margin_high, margins=True)
    load = critical.mean()
    return {
        "load": load,
        "fpr": critical[POOL.labels == 0].mean(),
        "saving": 1 - (exits + 1).mean() / POOL.exits,
        "overflow": stats.binom.sf(point.capacity, 50, load),
    }


@pytest.mark.parametrize(
    ("budget", "options", "broken"),
    [
        (0.5, {}, lambda true: true["load"] > 0.5),
        pytest.param(
            0.3,
            {"step": None, "grid": "quantiles"},
            lambda true: true["load"] > 0.3,
            marks=pytest.mark.slow,
        ),
        (1.0, {"max_fpr": 0.15}, lambda true: true["fpr"] > 0.15),
        (0.45, {"min_saving": 0.6}, lambda true: true["saving"] < 0.6 or true["load"] > 0.45),
        (0.5, {"max_overflow": 0.2, "period": 50}, lambda true: true["overflow"] > 0.2),
    ],
)
def test_guarded_pairs_keep_limits_that_unguarded_pairs_break(budget, options, broken):
    guarded = [p for p in chosen_points(budget, confidence=0.95, **options) if p.found]
    assert len(guarded) >= 0.95 * DRAWS
    assert np.mean([point.tpr for point in guarded]) > min(0.55, 1.5 * budget)
    by_chance = stats.binom.ppf(0.99, DRAWS, 0.05)
    assert sum(broken(true_rates(p)) for p in guarded) <= by_chance
    assert sum(broken(true_rates(p)) for p in chosen_points(budget, **options)) > by_chance


@pytest.mark.parametrize("options", [{"step": None}, {"policy": "single"}, {"max_fpr": 0.1}])
def test_guarded_points_are_scored_by_the_rule(options):
    traces = POOL.take(slice(400))
    curve = fj.frontier(traces, **{"step": STEP, **options}, confidence=0.9)
    assert (np.diff(curve.tp) >= 0).all()
    point = curve._point(280)
    scored = fj.evaluate(traces, point)
    assert (point.tp, point.fp, point.saving) == (
        scored.tp,
        scored.fp,
        pytest.approx(scored.saving),
    )


def test_too_few_events_promise_nothing_and_say_how_many_would():
    point = fj.frontier(POOL.take(slice(20)), STEP, confidence=0.95).at(budget=0.1)
    assert point.alpha_low is None
    # 0.9^29 < 0.05 < 0.9^28, and three quarters of 39 events are tested.
    assert "20 events are too few" in point.reason
    assert "about 39" in point.reason


def test_overflow_is_the_binomial_tail_and_can_be_limited():
    curve = fj.frontier(POOL.take(slice(400)), STEP, period=80, max_overflow=0.05)
    np.testing.assert_allclose(curve.overflow, stats.binom.sf(np.arange(81), 80, curve.load))
    table = fj.sweep(POOL.take(slice(400)), STEP)
    for capacity in (5, 30, 79, 80):
        assert (
            curve.tp[capacity] == table.tp[stats.binom.sf(capacity, 80, table.load) <= 0.05].max()
        )


def test_intervals_match_scipy_and_cover_the_truth():
    point = fj.frontier(POOL, STEP)._point(1500)
    scored = fj.evaluate(POOL, point)
    expected = stats.binomtest(scored.tp, 1500).proportion_ci(0.95)
    assert scored.tpr_interval == pytest.approx(tuple(expected))
    random = np.random.default_rng(2)
    others = [fj.evaluate(POOL.take(random.integers(3000, size=200)), point) for _ in range(200)]
    for name in ("tpr", "fpr", "f1", "load", "saving"):
        low, high = np.transpose([getattr(other, f"{name}_interval") for other in others])
        assert np.mean((low <= getattr(scored, name)) & (getattr(scored, name) <= high)) >= 0.92
        assert np.mean(high - low) < 0.25


def test_the_bound_on_a_mean_lies_between_the_exact_binomial_and_hoeffding():
    counts = np.arange(51)
    bound = mean_upper(counts / 50, 50, 0.05)
    assert (bound >= rate_upper(counts, 50, 0.05) - 1e-9).all()
    assert (bound <= counts / 50 + np.sqrt(np.log(20) / 100) + 1e-9).all()
