"""The guarantee and the intervals over groups. The full simulation is benchmarks/bursts.py."""

import math
import re

import numpy as np
import pytest
from scipy import stats

import fredi_jax as fj
from fredi_jax._search.guarantee import parts, split
from fredi_jax._search.guarantee.bounds import mean_upper, ratio_interval
from fredi_jax._search.results.promise import promise
from support.synthetic import drifting_traces

STEP = 0.04


def population(mixed):
    """Bursts of near copies. A mixed group joins two bursts, and critical ones are longer."""
    random, base = np.random.default_rng(0), drifting_traces(0, events=3000)
    sizes = random.integers(3, 31, base.events) if not mixed else 2 + 6 * base.labels
    event = np.repeat(np.arange(base.events), sizes)
    margins = base.margins[event] + random.normal(0, 0.05, (len(event), base.exits))
    group = event // 2 if mixed else event
    members = np.split(np.arange(len(group)), np.flatnonzero(np.diff(group)) + 1)
    return fj.Traces.from_margins(margins, base.labels[event]), group, members


BURSTS, MIXED = population(mixed=False), population(mixed=True)


def draw(source, seed, groups, named=True):
    pool, _, members = source
    picked = [members[i] for i in np.random.default_rng(seed).integers(len(members), size=groups)]
    events, names = np.concatenate(picked), np.repeat(np.arange(groups), list(map(len, picked)))
    keywords = {"groups": names} if named else {}
    return fj.Traces.from_margins(pool.margins[events], pool.labels[events], **keywords)


def by_group(values, group):
    """Each group's mean, for the groups that have any of these events."""
    sizes = np.bincount(group)
    return np.bincount(group, values)[sizes > 0] / sizes[sizes > 0]


def truth(source, low, high, prevalence=None):
    pool, group, _ = source
    sent, exits = fj.decide(pool, low, high)
    fpr, tpr = (by_group(sent[x], group[x]).mean() for x in (pool.labels == 0, pool.labels == 1))
    load = prevalence * tpr + (1 - prevalence) * fpr if prevalence else by_group(sent, group).mean()
    hits, errors = (by_group(x, group).mean() for x in (sent * pool.labels, sent != pool.labels))
    saving = 1 - by_group((exits + 1) / 4, group).mean()
    f1 = 2 * hits / (2 * hits + errors)
    return {"tpr": tpr, "fpr": fpr, "load": load, "saving": saving, "f1": f1}


@pytest.mark.parametrize(
    ("source", "budget", "options"),
    [
        (BURSTS, 0.4, {}),
        pytest.param(MIXED, 1.0, {"max_fpr": 0.2, "min_saving": 0.3}, marks=pytest.mark.slow),
        pytest.param(
            MIXED,
            0.6,
            {"min_tpr": 0.7, "objective": "load", "prevalence": 0.1},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_promise_holds_for_new_groups_and_breaks_if_they_are_ignored(source, budget, options):
    draws, broken, tprs = 80, {True: 0, False: 0}, []
    for seed, named in np.ndindex(draws, 2):
        curve = fj.frontier(draw(source, seed, 150, named), 0.01, confidence=0.95, **options)
        if (point := curve._point(budget * curve.period)).found:
            true = truth(source, point.alpha_low, point.alpha_high, options.get("prevalence"))
            tprs += [true["tpr"]] * named
            broken[bool(named)] += (
                true["load"] > budget
                or true["fpr"] > options.get("max_fpr", 1)
                or true["tpr"] < options.get("min_tpr", 0)
                or true["saving"] < options.get("min_saving", 0)
            )
    assert len(tprs) > 0.8 * draws and np.mean(tprs) > 0.5
    assert broken[True] <= draws * 0.05 and broken[False] > stats.binom.ppf(0.9, draws, 0.05)


def test_the_pair_is_the_last_whose_bound_over_the_tested_groups_keeps_the_budget(monkeypatch):
    noted, outcomes = [], parts.outcomes
    monkeypatch.setattr(parts, "outcomes", lambda *x: noted.append(outcomes(*x)) or noted[-1])
    traces = draw(MIXED, 0, 120)
    curve = fj.frontier(traces, STEP, confidence=0.9, period=100)
    group, tested = traces.groups.astype(int), ~noted[0].in_layout
    assert not set(group[tested]) & set(group[~tested]) and len(set(group[tested])) == 90
    for capacity in range(10, 100, 7):
        point = curve._point(capacity)
        sent = fj.decide(traces, point.alpha_low, point.alpha_high).critical[tested]
        worse = max(by_group(sent, group[tested]).mean(), sent.mean())
        bound = mean_upper(np.array(worse), 90, 0.1)
        assert bound <= capacity / 100 + 1e-9
        assert curve.tp[math.ceil(100 * bound)] == point.tp  # it is used as soon as it passes


def test_small_and_large_groups_are_tested_equally_often():
    group, tested = np.repeat(np.arange(8), [1, 1, 1, 1, 20, 20, 20, 20]), np.zeros(84)
    for seed in range(500):
        values, labels = np.random.default_rng(seed).random((84, 1)), group % 2
        order = split.shuffled(values, labels, group)
        tested[order[~split.in_layout(labels[order], group[order], by_class=True)]] += 1
    assert np.abs(tested / 500 - 0.75).max() < 0.06


@pytest.mark.parametrize("options", [{}, {"prevalence": 0.05, "min_tpr": 0.5}])
def test_groups_of_one_are_no_groups(options):
    plain = drifting_traces(1, events=300)
    single = fj.Traces.from_margins(plain.margins, plain.labels, groups=np.arange(300))
    first, second = (fj.frontier(x, STEP, confidence=0.9, **options) for x in (plain, single))
    np.testing.assert_array_equal(first.margin_high, second.margin_high)
    point = first._point(200)
    assert point.found and point == second._point(200)
    assert fj.evaluate(plain, point) == fj.evaluate(single, point)
    assert promise(0.9, None, [plain]) == promise(0.9, None, [single])


def test_neither_the_order_of_rows_nor_the_names_of_groups_matter():
    traces = draw(MIXED, 1, 100)
    order = np.random.default_rng(0).permutation(traces.events)
    renamed = [f"site {999 - int(name)}" for name in traces.groups[order]]
    other = fj.Traces.from_margins(traces.margins[order], traces.labels[order], groups=renamed)
    both = fj.frontier([traces, drifting_traces(0), other], STEP, confidence=0.9)
    np.testing.assert_array_equal(both.margin_low[0], both.margin_low[2])
    np.testing.assert_array_equal(both.tp[0], fj.frontier(traces, STEP, confidence=0.9).tp)


@pytest.mark.parametrize("options", [{}, {"prevalence": 0.1}])
def test_too_few_groups_are_told_how_many_it_takes_and_so_many_do(options):
    def point(seed, groups):
        curve = fj.frontier(draw(BURSTS, seed, groups), STEP, confidence=0.95, **options)
        return curve._point(0.3 * curve.period)

    reason = point(0, 7).reason
    assert "there are 7, and it takes about" in reason
    needed = int(re.search(r"about (\d+) for", reason)[1])
    assert "for a new group" in reason and 40 < needed < 300
    assert "less than half of what the limits allow" in point(0, needed // 2).warning
    enough = [point(seed, needed + needed // 5) for seed in range(8)]
    assert np.median([one.load for one in enough]) > 0.1


@pytest.mark.parametrize("source", [BURSTS, pytest.param(MIXED, marks=pytest.mark.slow)])
def test_intervals_count_groups_and_cover_the_truth(source):
    true, pair = truth(source, 0.2, 0.9), (0.2, 0.9)
    for named, covers in ((True, True), (False, False)):
        scored = [fj.evaluate(draw(source, seed, 60, named), pair) for seed in range(100)]
        for name, value in true.items():
            low, high = np.transpose([getattr(one, f"{name}_interval") for one in scored])
            assert (np.mean((low <= value) & (value <= high)) >= 0.95) == covers or name == "saving"
            assert np.mean(high - low) < 0.6
        assert scored[0].groups == (60 if named else None)


def test_the_interval_of_a_ratio_is_that_of_evaluate():
    traces = draw(MIXED, 0, 40)
    sent, group = fj.decide(traces, 0.2, 0.9).critical, traces.groups.astype(int)
    totals = np.bincount(group, sent * traces.labels), np.bincount(group, traces.labels)
    assert ratio_interval(*totals) == pytest.approx(fj.evaluate(traces, (0.2, 0.9)).tpr_interval)


def test_too_few_groups_of_a_class_get_a_warning_in_place_of_its_intervals(caplog):
    labels, group = np.repeat([1, 1] + [0] * 8, 30), np.repeat(np.arange(10), 30)
    scored = fj.evaluate(fj.Traces.from_scores(labels[:, None], labels, groups=group), (0.5, 0.5))
    assert scored.tpr == 1 and np.isnan([*scored.tpr_interval, *scored.f1_interval]).all()
    assert scored.fpr_interval == pytest.approx((0, 1 - 0.025 ** (1 / 8)))
    assert "Too few groups with critical events" in scored.warning and scored.warning in caplog.text


def test_a_single_group_promises_nothing():
    plain = drifting_traces(0, events=500)
    traces = fj.Traces.from_margins(plain.margins, plain.labels, groups=["gate"] * 500)
    point = fj.frontier(traces, STEP, confidence=0.9)._point(250)
    assert not point.found and "there are 1," in point.reason
    assert "1 group with critical events is too few" in point.warning
