"""Batches, large inputs, options and errors. The plain rule is checked in test_against_the_rule."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax._search.engines import hardware
from support.exit_rule import all_pairs, best_pairs
from support.synthetic import drifting_traces

FIELDS = ("found", "tp", "fp", "saving", "alpha_low", "alpha_high", "envelope")


def assert_same(first, second):
    for name in FIELDS:
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), err_msg=name)


def test_a_batch_equals_its_ues_and_the_other_engine():
    traces = drifting_traces(0, ues=19)
    curve = fj.frontier(traces, 0.02)
    assert curve.tp.shape == (19, 61)
    assert_same(curve, fj.frontier(traces, 0.02, engine="vmap"))
    table = fj.sweep(traces, 0.02)
    for ue in (0, 7, 18):
        alone = fj.Traces.from_margins(traces.margins[ue], traces.labels[ue])
        assert_same(curve[ue], fj.frontier(alone, 0.02))
        np.testing.assert_array_equal(table.cost[ue], fj.sweep(alone, 0.02).cost)


@pytest.mark.parametrize("options", [{"step": 0.02}, {"step": None}, {"confidence": 0.8}])
def test_ues_may_differ_in_events_exits_and_form(options):
    long, short = drifting_traces(1, 60), drifting_traces(2, 41, macs=[0.1, 0.2, 0.3, 0.7])
    scored = fj.Traces.from_scores([[0.2], [0.9], [0.35]], [0, 1, 1])
    ues = [short, scored, long, short]
    curve = fj.frontier(ues, **options)
    for ue, traces in enumerate(ues):
        alone = fj.frontier(traces, **options)
        for capacity in range(61):
            assert curve[ue]._point(capacity) == alone._point(capacity)
        assert curve.tp[ue, -1] == alone.tp[-1]


def test_a_sweep_of_unequal_ues_counts_no_padding():
    ues = [drifting_traces(1, 60), drifting_traces(2, 41)]
    table, alone = fj.sweep(ues, 0.02), fj.sweep(ues[1], 0.02)
    for name in ("tpr", "fpr", "f1", "load", "saving"):
        np.testing.assert_array_equal(getattr(table, name)[1], getattr(alone, name))


@pytest.mark.parametrize("macs", [[2**52 + i for i in (1, 3, 4, 9)], [0.1, 0.2, 0.3, 0.4]])
def test_ties_in_cost_are_exact_for_huge_and_decimal_macs(macs):
    traces = drifting_traces(3, macs=macs)
    whole = [round(10 * cost) if cost < 1 else cost for cost in macs]
    pairs = all_pairs([i / 10 for i in range(11)])
    expected = best_pairs(traces.scores.tolist(), traces.labels.tolist(), whole, pairs)
    curve = fj.frontier(traces, 0.1)
    assert list(zip(curve.alpha_low, curve.alpha_high, strict=True)) == [x[3:] for x in expected]


def test_streaming_in_blocks_changes_nothing(monkeypatch):
    traces = drifting_traces(4)
    exact, table = fj.frontier(traces, None), fj.sweep(traces, 0.02)
    assert_same(exact, fj.frontier(traces, None, engine="vmap"))
    monkeypatch.setattr(hardware, "_CPU_PLANE_CELLS", 1000)
    assert_same(exact, fj.frontier(traces, None))
    np.testing.assert_array_equal(table.cost, fj.sweep(traces, 0.02).cost)


def test_the_engines_agree_on_real_traces_at_the_papers_step():
    traces = fj.Traces.load("mobilenet_v2").take(slice(None, None, 3))
    fast, plain = fj.sweep(traces), fj.sweep(traces, engine="vmap")
    assert fast.tp.shape == (80_601,)
    for name in ("tp", "fp", "cost"):
        np.testing.assert_array_equal(getattr(fast, name), getattr(plain, name))
    order = np.lexsort((plain.cost, plain.tp + plain.fp, -plain.tp))
    curve = fj.frontier(traces)
    for capacity in range(0, traces.events, 13):
        best = order[np.argmax((plain.tp + plain.fp)[order] <= capacity)]
        point = curve.at(capacity)
        assert (point.alpha_low, point.alpha_high) == (
            plain.alpha_low[best],
            plain.alpha_high[best],
        )


def test_a_margin_of_40_never_reaches_a_threshold_of_1():
    curve = fj.frontier(fj.Traces.from_margins([[40.0], [-40.0]], [1, 0]), policy="single")
    assert (curve.at(0).alpha_high, curve.at(0).tp) == (1.0, 0)


def test_a_score_of_1_leaves_the_single_policy_no_pair_at_capacity_0():
    point = fj.frontier(fj.Traces.from_scores([[1.0], [0.0]], [1, 0]), policy="single").at(0)
    assert point.alpha_low is None
    assert "No threshold pair meets a capacity of 0" in point.reason


def test_capacities_are_whole_events():
    curve = fj.frontier(drifting_traces(5), 0.02, period=100)
    assert curve.at(budget=0.29).capacity == curve.at(budget=jnp.float32(0.29)).capacity == 29
    assert [curve.at(x).capacity for x in (49.9999999, 49.9, np.inf)] == [50, 49, 100]
    # 29 of 100 allows 17 of the 60 traced events.
    assert curve.at(29).tp == fj.frontier(drifting_traces(5), 0.02).at(17).tp


def test_a_sweep_compiles_once_and_leaves_x64_alone(caplog):
    fj.sweep(drifting_traces(6), 0.02)
    with jax.log_compiles():
        fj.sweep(drifting_traces(7), 0.02)
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(0)
        assert "Compiling" in caplog.text
    assert jnp.zeros(1).dtype == jnp.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda t: fj.frontier(t, 0), "step must be at least"),
        (lambda t: fj.frontier(t, float("nan")), "step must be a share"),
        (lambda t: fj.frontier(t, policy="duel"), "Did you mean 'dual'"),
        (lambda t: fj.frontier(t, engine="numpy"), "auto, vmap"),
        (lambda t: fj.frontier(t, max_fpr=5), r"max_fpr must be a share in \[0, 1\]"),
        (lambda t: fj.frontier(t, confidence=1), "strictly between"),
        (lambda t: fj.frontier(t, period=2.5), "whole number"),
        (lambda t: fj.frontier(t, period=[1, 2]), "one for each"),
        (lambda t: fj.frontier(t.scores), "Expected Traces"),
        (lambda t: fj.frontier(t, 0.02).at(budget=1.1), "budget must be a share"),
        (lambda t: fj.frontier(t, 0.02).at(-1), "at least 0"),
        (lambda t: fj.sweep(t, 1e-5), "too many to list"),
        (lambda t: fj.decide(t, 0.8, 0.2), "must not exceed"),
        (lambda t: fj.evaluate(t, (0.8, 0.2)), "must not exceed"),
        (lambda t: fj.evaluate(t, (-1, 2)), "lower threshold must be a share"),
        (lambda t: fj.evaluate(t, 0.5), "or a pair of thresholds"),
        (lambda t: fj.evaluate(t, "01"), "or a pair of thresholds"),
        (lambda t: fj.evaluate(t, fj.frontier(t, 0.02)), "a point from Frontier.at"),
        (lambda t: fj.frontier(t, 0.02).table([30]), "budget must be a share"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(fj.InputError, match=message):
        call(drifting_traces(9))
