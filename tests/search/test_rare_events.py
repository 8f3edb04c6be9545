"""`prevalence`, `min_tpr` and the objectives against brute force, in exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

import fredi_jax as fj
from support.exit_rule import all_pairs, classify
from support.synthetic import drifting_traces

GRID, MACS, FULL, EVENTS, PERIOD = [i / 10 for i in range(11)], [2, 5, 14], 10, 16, 40


def rates(scores, labels, pair, share):
    decided = [classify(event, *pair) for event in scores]
    kinds = [[x for x, label in zip(decided, labels, strict=True) if label == k] for k in (0, 1)]
    fpr, tpr = (Fraction(sum(bool(critical) for critical, _ in own), len(own)) for own in kinds)
    normal, rare = (Fraction(sum(MACS[exit] for _, exit in own), len(own)) for own in kinds)
    load = share * tpr + (1 - share) * fpr
    return {
        "tpr": tpr,
        "fpr": fpr,
        "load": load,
        "f1": 2 * share * tpr / (load + share),
        "saving": 1 - (share * rare + (1 - share) * normal) / FULL,
    }


@pytest.mark.parametrize(
    "engine", ["auto", "vmap", pytest.param("accelerator", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("objective", ["tpr", "f1", "saving", "load"])
def test_every_capacity_has_the_best_of_all_pairs(engine, objective):
    for seed in range(12):
        random = np.random.default_rng(seed)
        labels = (np.arange(EVENTS) < random.integers(3, 12)).astype(int)
        scores = (random.integers(16, size=(EVENTS, 3)) + 5 * labels[:, None]) / 20
        stated = [None, Fraction(1, 50), Fraction(3, 10), Fraction(9, 10)][seed % 4]
        floor, frugal = Fraction(seed % 3 + 1, 4), Fraction(seed % 2 - 1, 2) + Fraction(1, 5)
        share = stated or Fraction(int(labels.sum()), EVENTS)
        table = {pair: rates(scores, labels, pair, share) for pair in all_pairs(GRID)}
        curve = fj.frontier(
            fj.Traces.from_scores(scores, labels, MACS, full_macs=FULL),
            0.1,
            engine=engine,
            objective=objective,
            prevalence=stated and float(stated),
            min_tpr=float(floor),
            min_saving=float(frugal),
            period=PERIOD,
        )
        kept = [row for row in table.values() if row["tpr"] >= floor and row["saving"] >= frugal]
        for capacity in range(PERIOD + 1):
            allowed = [row for row in kept if row["load"] * PERIOD <= capacity]
            point = curve._point(capacity)
            assert point.found == bool(allowed)
            if allowed:
                own = table[point.alpha_low, point.alpha_high]
                best = (min if objective == "load" else max)(row[objective] for row in allowed)
                assert own in allowed and own[objective] == best
                assert {name: getattr(point, name) for name in own} == pytest.approx(own)


def test_balanced_traces_at_a_prevalence_equal_traces_with_that_share():
    traces = drifting_traces(3, events=80)
    normal = np.flatnonzero(traces.labels == 0)
    repeated = traces.take(np.concatenate([np.arange(80), np.tile(normal, 8)]))
    stated = fj.frontier(traces, 0.02, prevalence=0.1, period=100)
    counted = fj.frontier(repeated, 0.02, period=100)
    for name in ("tpr", "fpr", "load", "saving", "f1", "margin_low", "margin_high"):
        np.testing.assert_allclose(getattr(stated, name), getattr(counted, name), err_msg=name)
    point = stated.at(budget=0.1)
    assert fj.evaluate(traces, point).load == pytest.approx(
        fj.evaluate(repeated, point, prevalence=0.1).load
    )
    assert fj.evaluate(traces, point).load == pytest.approx(point.load)


def test_few_critical_events_come_with_a_warning(caplog):
    traces = drifting_traces(0, events=600)
    assert fj.frontier(traces, 0.1)._point(300).warning is None and not caplog.text
    rare = traces.take(np.argsort(traces.labels, kind="stable")[:310])
    assert "10 critical events are too few" in fj.frontier(rare, 0.1).at(budget=0.01).warning
    assert "It takes 29" in caplog.text  # 0.9^29 < 0.05 < 0.9^28
    point = fj.frontier(rare, 0.1, min_tpr=0.9, confidence=0.95).at(budget=1)
    assert not point.found and "10 critical events are too few to promise" in point.reason
