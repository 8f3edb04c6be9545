"""Each condition that the guarantee's proof rests on, checked exactly and not by simulation."""

import numpy as np
import pytest
from scipy import stats

import fredi_jax as fj
from fredi_jax._search.guarantee import chain, parts, split
from support.synthetic import drifting_traces

POOL, STEP = drifting_traces(0, events=4000), 0.04


def sample(seed, events=400):
    return POOL.take(np.random.default_rng(seed).integers(POOL.events, size=events))


@pytest.fixture
def chains(monkeypatch):
    """Keep the rows in their order, so that the first quarter lays out the chain; and note it."""
    monkeypatch.setattr(split, "shuffled", lambda values, labels, group: np.arange(len(labels)))
    outcomes, lay_out, noted, pairs = parts.outcomes, chain.Layout.chains, [], []

    def note_pairs(*arguments):
        pairs.append(outcomes(*arguments))
        return pairs[-1]

    def note_chain(layout):
        found, own = lay_out(layout), pairs[-1].pairs
        steps = found.pairs[found.exists]
        noted.append([tuple(own.axis.values[[own.low[x], own.high[x]]]) for x in steps])
        return found

    monkeypatch.setattr(parts, "outcomes", note_pairs)
    monkeypatch.setattr(chain.Layout, "chains", note_chain)
    return noted


@pytest.mark.parametrize("policy", ["dual", "single"])
def test_the_pair_is_the_best_before_the_first_failure_at_the_stated_risk(chains, policy):
    better_after_a_failure = 0
    for seed in range(6):
        traces = sample(seed)
        curve = fj.frontier(traces, STEP, confidence=0.95, policy=policy)
        decided = np.array([fj.decide(traces, *pair).critical for pair in chains[-1]])
        tested, tp = decided[:, 100:].sum(1), decided @ traces.labels
        for capacity in range(1, 400):
            passes = stats.binom.cdf(tested, 300, capacity / 400) <= 0.05
            passes &= decided.sum(1) <= capacity
            reached = np.logical_and.accumulate(passes)
            assert curve.found[capacity] == reached.any()
            assert curve.tp[capacity] == tp[reached].max(initial=0)
            better_after_a_failure += tp[passes].max(initial=0) > curve.tp[capacity]
    assert (better_after_a_failure > 0) == (policy == "single")  # a nested chain never recovers


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"min_tpr": 0.6, "objective": "saving"},
        {"step": None},
        {"step": None, "grid": "quantiles"},
        {"step": None, "grid": "quantiles", "policy": "single"},
    ],
)
def test_the_chain_knows_nothing_of_the_tested_events(chains, options):
    first, other = np.random.default_rng(0).integers(POOL.events, size=(2, 400))
    for events in (first, np.append(first[:100], other[100:]), other):
        fj.frontier(POOL.take(events), **{"step": STEP, **options}, confidence=0.9)
    assert chains[0] == chains[1] != chains[2]


@pytest.mark.parametrize(
    "options", [{}, {"prevalence": 0.02}, {"min_tpr": 0.6, "objective": "load"}]
)
def test_the_order_of_the_rows_changes_nothing(options):
    traces = sample(1)
    orders = [np.arange(400), np.argsort(traces.labels), np.argsort(traces.margins[:, -1])]
    first, *others = (fj.frontier(traces.take(x), STEP, confidence=0.95, **options) for x in orders)
    assert first.found.any()
    for other in others:
        np.testing.assert_array_equal(other.margin_low, first.margin_low)
        np.testing.assert_array_equal(other.margin_high, first.margin_high)


def test_every_place_of_a_sorted_file_is_tested_equally_often():
    tested = np.zeros(40)
    for seed in range(800):
        values = np.sort(np.random.default_rng(seed).random((40, 1)), axis=0)
        labels = np.arange(40) // 20
        order = split.shuffled(values, labels, None)
        tested[order[~split.in_layout(labels[order], None, by_class=False)]] += 1
    assert np.abs(tested / 800 - 0.75).max() < 0.06


@pytest.mark.slow
def test_a_floor_on_tpr_holds_at_another_prevalence():
    options = {"min_tpr": 0.7, "objective": "saving", "prevalence": 0.05}
    broken, found = {None: 0, 0.9: 0}, 0
    for seed in range(60):
        for confidence in broken:
            point = fj.frontier(sample(seed), STEP, confidence=confidence, **options).at(budget=0.4)
            if point.found:
                true, found = fj.evaluate(POOL, point), found + 1
                broken[confidence] += true.tpr < 0.7 or true.load > 0.4
    assert found > 110
    assert broken[0.9] <= stats.binom.ppf(0.99, 60, 0.1) < broken[None]


@pytest.mark.parametrize(
    ("name", "options", "budget", "least"),
    [
        ("mobilenet_v2", {"max_fpr": 0.03}, 0.5, 0.87),
        ("mobilenet_v2", {"prevalence": 0.02}, 0.05, 0.89),
        ("mobilenet_v2_chosen", {"min_saving": 0.6}, 0.5, 0.87),
    ],
)
def test_stray_events_seldom_end_the_chain_early(name, options, budget, least):
    real, tprs = fj.Traces.load(name), []
    for seed in range(20):
        events = np.random.default_rng(seed).integers(real.events, size=1000)
        point = fj.frontier(real.take(events), confidence=0.95, **options).at(budget=budget)
        tprs.append(fj.evaluate(real, point).tpr)
    assert np.mean(tprs) > least
