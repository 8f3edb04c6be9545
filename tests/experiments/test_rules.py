"""Each exit rule against a plain loop, and the comparison as a user meets it."""

import csv
import math

import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax.experiments._rules import stopping
from fredi_jax.experiments._rules.compare import compare_rules
from fredi_jax.experiments._rules.halves import random_halves
from support.exit_rule import all_pairs, classify
from support.synthetic import drifting_traces

MACS = [2, 3, 7, 8]
TRACES = drifting_traces(0, macs=MACS)


def pabee(trace, patience):
    """The exit at which the counter of unchanged predictions reaches the patience."""
    counter = 0
    for index, margin in enumerate(trace):
        counter = counter + 1 if index and (margin > 0) == (trace[index - 1] > 0) else 0
        if counter == patience:
            return index
    return len(trace) - 1


def msdnet(traces, fitting, ratio):
    """Each event's exit, if a share z·ratio^k of the `fitting` events is to leave at exit k."""
    exits, thresholds, waiting = len(traces[0]), [], list(fitting)
    confidence = [[1 / (1 + math.exp(-abs(margin))) for margin in trace] for trace in traces]
    for k in range(exits - 1):
        quota = int(len(fitting) * ratio**k / sum(ratio**j for j in range(exits)) + 1e-9)
        surest = sorted((confidence[event][k] for event in waiting), reverse=True)[:quota]
        thresholds.append(min(surest, default=math.inf))
        waiting = [event for event in waiting if confidence[event][k] < thresholds[k]]
    thresholds.append(0)
    return [next(k for k in range(exits) if own[k] >= thresholds[k]) for own in confidence]


def entropy_rule(trace, most):
    """BranchyNet: the likelier class at the first exit whose entropy is low enough."""
    for index, p in enumerate(trace):
        if -p * math.log(p) - (1 - p) * math.log(1 - p) <= most:
            return p > 0.5, index
    return False, len(trace) - 1


@pytest.mark.parametrize("exits", [1, 6])
def test_patience_and_per_exit_thresholds_stop_where_their_papers_say(exits):
    margins, fitting = drifting_traces(1, 80, exits).margins.round(1), np.arange(0, 80, 2)
    expected = [[pabee(trace, patience) for trace in margins] for patience in range(exits)]
    assert stopping.by_patience(margins).tolist() == expected
    expected = [msdnet(margins, fitting, ratio) for ratio in stopping.RATIOS]
    assert stopping.by_confidence_at_each_exit(margins, fitting).tolist() == expected


@pytest.mark.parametrize("tau", [0.6, 0.9, 0.99])
def test_one_threshold_is_the_entropy_rule(tau):
    most = -tau * math.log(tau) - (1 - tau) * math.log(1 - tau)
    decided = zip(*fj.decide(TRACES, 1 - tau, tau), strict=True)
    assert list(decided) == [entropy_rule(trace, most) for trace in TRACES.scores]


def settings(rule, margins, fitting):
    """(critical, exit) of every event under each of a rule's settings, in the order of ties."""
    if rule in ("dual", "single"):
        seen = sorted({-math.inf, math.inf, *margins[fitting].ravel()})
        highest = {0, math.inf, *np.maximum.accumulate(abs(margins[fitting]), axis=1).ravel()}
        pairs = all_pairs(seen) if rule == "dual" else sorted((-x, x) for x in highest)
        return [[classify(trace, *pair) for trace in margins] for pair in pairs]
    if rule == "patience":
        stops = [[pabee(trace, t) for trace in margins] for t in range(len(MACS))]
    else:
        stops = [msdnet(margins, fitting, ratio) for ratio in stopping.RATIOS]
    return [
        [(trace[k] > cut, k) for trace, k in zip(margins, exits, strict=True)]
        for exits in stops
        for cut in [-math.inf, *(margins[event, exits[event]] for event in fitting)]
    ]


@pytest.mark.parametrize("rule", ["dual", "single", "patience", "per-exit"])
def test_the_result_is_that_of_fitting_and_scoring_by_plain_loops(rule):
    traces = drifting_traces(2, events=24, macs=MACS)
    labels, budgets, prevalence, least = traces.labels.tolist(), [0.25, 0.5], 0.3, 0.2

    def rates(decisions, events):
        """TPR, load and saving."""
        by_class = [[decisions[e] for e in events if labels[e] == label] for label in (0, 1)]
        fpr, tpr = (sum(sent for sent, _ in own) / len(own) for own in by_class)
        normal, critical = (sum(MACS[k] for _, k in own) / len(own) for own in by_class)
        macs = (1 - prevalence) * normal + prevalence * critical
        return tpr, round((1 - prevalence) * fpr + prevalence * tpr, 9), round(1 - macs / 8, 9)

    expected = []
    for fitting, held_out in random_halves(traces, 7, 2):
        fits = [(rates(x, fitting), x) for x in settings(rule, traces.margins, fitting)]
        for budget in budgets:
            allowed = [fit for fit in fits if fit[0][1] <= budget and fit[0][2] >= least]
            best = min(allowed, key=lambda fit: (-fit[0][0], fit[0][1], -fit[0][2]), default=None)
            expected.append(rates(best[1], held_out) if best else (0, 0, math.nan))
    options = {"prevalence": prevalence, "min_saving": least, "grid": "exact", "seed": 7}
    table = compare_rules(traces, rule, resamples=2, budgets=budgets, **options).table()
    found = np.column_stack([table[name] for name in ("tpr", "load", "saving")])
    np.testing.assert_allclose(found, np.nanmean(np.reshape(expected, (2, 2, 3)), 0), atol=1e-8)


def bursts(groups, copies):
    base = drifting_traces(3, events=groups)
    group = np.repeat(np.arange(groups), copies)
    return fj.Traces.from_margins(base.margins[group], base.labels[group], groups=group)


def test_a_rule_that_learns_its_events_by_heart_gains_nothing_on_other_groups():
    def by_heart(scores, fitting):
        known = fitting.scores[fitting.labels == 1, 0]
        return np.isin(scores[:, 0], known), np.zeros(len(scores), int)

    grouped = bursts(20, 10)
    leaky = fj.Traces.from_margins(grouped.margins, grouped.labels)
    honest, flattered = (
        compare_rules(x, by_heart, resamples=5, budgets=[1]).table()["tpr"]
        for x in (grouped, leaky)
    )
    assert honest == 0 and flattered > 0.95


def test_differences_are_paired_and_intervals_do_not_shrink_with_resamples():
    def twin(scores):
        return stopping.by_patience(scores - 0.5)

    few, many = (
        compare_rules(TRACES, ["patience", twin], resamples=n, budgets=[0.4]).table()
        for n in (30, 300)
    )
    assert (many["tpr_diff"][1], many["tpr_diff_ci"][1]) == (0, 0)
    assert many["tpr_ci"][0] > 0.7 * few["tpr_ci"][0] > 0.05


def test_few_groups_and_unmet_limits_are_said(caplog):
    table = compare_rules(bursts(6, 4), "patience", resamples=4, min_saving=0.9).table()
    assert not table["found"].any() and not table["tpr"].any()
    assert "6 groups are too few" in caplog.text and "no setting of patience" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rules": "patiense"}, "Did you mean 'patience'"),
        ({"rules": []}, "at least one rule"),
        ({"rules": ["dual", "dual"]}, "Two rules are called"),
        ({"rules": lambda scores: scores[:, 0]}, "Its exits are float64"),
        ({"rules": lambda scores: np.full(60, 4)}, "run from 4 to 4"),
        ({"rules": lambda scores: np.zeros(3, int)}, r"shape \[1, 3\]"),
        ({"rules": lambda scores: (np.zeros(60, int),) * 2}, "first array is int"),
        ({"rules": lambda scores: 1 / 0}, "raised ZeroDivisionError at line"),
        ({"budgets": [30]}, "budget must be a share"),
        ({"resamples": 0}, "at least 1"),
        ({"prevalence": 1}, "strictly between"),
        ({"traces": drifting_traces(0, ues=2)}, "one UE"),
        ({"traces": bursts(2, 5)}, "2 groups cannot be halved"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(fj.InputError, match=message):
        compare_rules(**{"traces": TRACES, "resamples": 2} | options)


def test_the_command_writes_the_table_and_the_figure_for_a_users_rule(fredi, tmp_path):
    bursts(30, 2).save(traces := tmp_path / "traces.npz")
    (mine := tmp_path / "mine.py").write_text("def last(scores):\n    return [3] * len(scores)\n")
    rules = "--rule", "patience", "--rule", f"{mine}:last"
    run = fredi("rules", traces, *rules, "--resamples", 3, "--out", tmp_path / "out", "--json")
    with (tmp_path / "out" / "rules.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["tpr"]) for row in rows] == [row["tpr"] for row in run.json["rows"]]
    assert [float(row["saving"]) for row in rows if row["rule"] == "last"] == pytest.approx([0] * 7)
    assert "half of the 30 groups" in run.json["notes"][0]
    assert (tmp_path / "out" / "rules.tex").read_text(encoding="utf-8").isascii()
    assert (tmp_path / "out" / "rules.pdf").read_bytes().startswith(b"%PDF")


def test_rules_of_one_name_are_told_apart_by_their_files(tmp_path):
    rules = [f"{tmp_path / name}.py:stop" for name in ("first", "last")]
    for name, at in (("first", 0), ("last", 3)):
        (tmp_path / f"{name}.py").write_text(f"def stop(x):\n    return [{at}] * len(x)\n")
    table = compare_rules(TRACES, rules, resamples=2, budgets=[0.4]).table()
    assert table["rule"].tolist() == rules
    assert table["saving"] == pytest.approx([0.75, 0])
