"""What a frontier says beyond its arrays: tables, what its grid costs, and which limit binds."""

import pickle

import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax._search.results import grid_loss
from support.exit_rule import all_pairs, outcome
from support.synthetic import drifting_traces

BUDGETS = np.arange(1, 21) / 20


def sharpened(traces, times):
    margins = times * traces.margins
    return fj.Traces.from_margins(margins, traces.labels, traces.macs, full_macs=traces.full_macs)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mobilenet_v2_chosen", "mobilenet_v2"])
def test_the_default_grid_warns_exactly_where_it_costs_tpr(name):
    bundled = fj.Traces.load(name)
    exact, warned = fj.frontier(bundled, None).table(BUDGETS)["tp"], []  # the same at any scale
    for times in (1, 2, 3, 6):
        curve = fj.frontier(sharpened(bundled, times))
        for budget, best in zip(BUDGETS, exact, strict=True):
            point = curve.at(budget=budget)
            lost = (best - point.tp) / 1000
            assert point.grid_loss == pytest.approx(lost if lost > 0.01 else 0)
            assert ("--grid quantiles" in (point.warning or "")) == (lost > 0.01)
            warned.append(lost > 0.01)
    assert 0 < sum(warned) < len(warned)


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"prevalence": 0.1, "max_overflow": 0.2}, marks=pytest.mark.slow)],
)
def test_the_loss_is_the_gap_to_the_exact_search_at_every_capacity(options, monkeypatch, caplog):
    monkeypatch.setattr(grid_loss, "_CELLS", 40)  # so that the bound's cells hold several scores
    traces = sharpened(drifting_traces(0), 4)
    curve, exact = fj.frontier(traces, 0.02, **options), fj.frontier(traces, None, **options)
    assert not caplog.text
    points = [curve.at(capacity) for capacity in range(61)]
    assert [point.grid_loss for point in points] == pytest.approx(exact.tpr - curve.tpr)
    assert {bool(point.warning) for point in points} == {False, True}
    assert caplog.text.count("The grid of step 0.02 costs TPR") == 1
    assert not any(exact.at(capacity).warning for capacity in range(61))


def test_no_pair_has_more_true_positives_than_the_bound(monkeypatch):
    monkeypatch.setattr(grid_loss, "_CELLS", 12)
    traces = drifting_traces(1)
    table, (fp, tp) = fj.sweep(traces, None), grid_loss._most_tp(traces.margins, traces.labels)
    assert (table.tp <= tp[fp.searchsorted(table.fp, "right") - 1]).all()
    assert tp[0] < 30


def test_with_few_critical_events_that_bound_is_reached():
    random = np.random.default_rng(0)
    values = [-np.inf, *range(-6, 7), np.inf]
    for _ in range(50):
        margins, labels = random.choice(values, (14, 3)), np.arange(14) % 2
        thresholds = [-np.inf, *np.arange(-6.5, 7, 0.5), np.inf]
        pairs = [outcome(margins, labels, [1, 2, 3], *pair) for pair in all_pairs(thresholds)]
        fp, tp = grid_loss._most_tp(margins, labels)
        most = [max(x[0] for x in pairs if x[1] <= allowed) for allowed in range(8)]
        assert tp[fp.searchsorted(range(8), "right") - 1].tolist() == most


def test_a_guarded_point_blames_the_grid_only_for_what_it_lacks():
    traces = drifting_traces(2, events=600)
    assert not any(fj.frontier(traces, confidence=0.9).at(budget=x).grid_loss for x in BUDGETS[:9])
    point = fj.frontier(sharpened(traces, 20), confidence=0.9).at(budget=0.2)
    assert point.tpr == 0 and point.grid_loss > 0.25


@pytest.mark.slow
def test_a_large_batch_is_compared_with_quantiles():
    traces = sharpened(drifting_traces(0, ues=19), 6)
    curves, finer = fj.frontier(traces, 0.02), fj.frontier(traces, grid="quantiles")
    lost = curves._grid_loss(np.arange(19), np.tile([10, 30], (19, 1)))
    assert lost.any()
    np.testing.assert_allclose(lost, np.maximum(finer.tpr - curves.tpr, 0)[:, [10, 30]])


def test_a_table_holds_each_ues_points(tmp_path):
    ues = [drifting_traces(1, 60), drifting_traces(2, 41)]
    curves = pickle.loads(pickle.dumps(fj.frontier(ues, 0.02, min_tpr=0.3, prevalence=[0.5, 0.4])))
    table = curves.table([0.1, 0.29, 1], out=tmp_path / "table.csv")
    assert table["ue"].tolist() == [0, 0, 0, 1, 1, 1] and set(table["found"]) == {False, True}
    for row, (ue, budget) in enumerate(zip(table["ue"], table["budget"], strict=True)):
        point = vars(curves[ue]._point(budget * ues[ue].events))
        shared = {key: np.nan if point[key] is None else point[key] for key in point.keys() & table}
        assert len(shared) == len(table) - 2
        np.testing.assert_equal({key: table[key][row] for key in shared}, shared)
    np.testing.assert_equal(curves[1].table([0.29])["tp"], table["tp"][[4]])

    pandas, polars = pytest.importorskip("pandas"), pytest.importorskip("polars")
    written = pandas.read_csv(tmp_path / "table.csv")
    pandas.testing.assert_frame_equal(written, pandas.DataFrame(table))
    assert polars.DataFrame(table).shape == polars.read_csv(tmp_path / "table.csv").shape


def test_a_plain_pair_scores_as_its_point_does():
    traces = drifting_traces(1)
    point = fj.frontier(traces, 0.02)._point(25)
    scored = fj.evaluate(traces, point)
    assert (scored.tp, scored.fp) == (point.tp, point.fp)
    assert fj.evaluate(traces, (point.alpha_low, point.alpha_high)) == scored
    margins = np.array([point.margin_low, point.margin_high])
    assert fj.evaluate(traces, margins, margins=True) == scored


def test_the_limits_that_bind_are_named():
    curves = fj.frontier([drifting_traces(1)], 0.02, max_fpr=0.04, min_tpr=0.1, min_saving=0)
    assert curves._binding(0, 5) == [] and curves._binding(0, 60) == ["an FPR of at most 0.04"]
    frugal = fj.frontier([drifting_traces(1)], 0.02, joules_per_offload=1, max_energy_j=9)
    assert frugal._binding(0, 60) == ["an energy of at most 9 J"]


def test_results_show_as_tables_in_a_notebook():
    traces = drifting_traces(1)
    curve = fj.frontier(traces, 0.02, min_tpr=0.3)
    point = curve._point(30)
    for result in (curve, point, fj.evaluate(traces, point)):
        assert f"<td>{point.tpr:.4g}</td>" in result._repr_html_()
    assert "No threshold pair" in curve._point(1)._repr_html_()
