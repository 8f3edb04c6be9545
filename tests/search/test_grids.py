"""Quantiles, given thresholds and a grid for each UE, against the plain Python rule."""

import json

import numpy as np
import pytest
from scipy.special import expit, logit

import fredi_jax as fj
from fredi_jax._search.engines import hardware
from fredi_jax._search.question.grid import Grid
from support.exit_rule import all_pairs, best_pairs, outcome
from support.synthetic import drifting_traces

MACS = [3_000_000_001, 4_000_000_000, 9_000_000_004]
THRESHOLDS = np.array([0, 1e-12, 2e-12, 0.25, 0.5, 0.5 + 1e-12, 0.75, 1 - 2e-12, 1 - 1e-12, 1])
SCORES = np.append(THRESHOLDS, [5e-324, 1.5e-12, 0.1, 0.6, 0.9, 1 - 1.5e-12])
BUNDLED = ["mobilenet_v2", "mobilenet_v2_chosen", "mobilenet_v2_joint", "shufflenet_v2"]

engines = pytest.mark.parametrize(
    "engine", ["auto", *(pytest.param(x, marks=pytest.mark.slow) for x in ("vmap", "accelerator"))]
)


def tied_ues(seed, ues=4, events=12):
    """Scores [ue, event, exit] that mostly lie on thresholds, and labels."""
    random = np.random.default_rng(seed)
    labels = random.permuted(np.tile(np.arange(events) % 2, (ues, 1)), axis=1)
    return random.choice(SCORES, (ues, events, len(MACS))), labels


def own_grids(seed, ues=4):
    """Rows that differ, repeat thresholds, and need not hold 0 or 1."""
    rows = np.sort(np.random.default_rng(seed).choice(THRESHOLDS, (ues, 9)))
    rows[:, -1] = rows[:, -1].clip(0.5)
    return rows


def assert_best(curve, values, labels, pairs, names=("alpha_low", "alpha_high")):
    expected = best_pairs(values.tolist(), labels.tolist(), MACS, pairs)
    columns = zip(curve.tp, curve.fp, *(getattr(curve, name) for name in names), strict=True)
    found = [row if exists else None for row, exists in zip(columns, curve.found, strict=True)]
    assert found == [row and (*row[:2], *row[3:]) for row in expected]


@engines
@pytest.mark.parametrize("per_ue", [False, True])
def test_given_thresholds_equal_brute_force(engine, per_ue):
    for seed in range(12):
        (scores, labels), grids = tied_ues(seed), own_grids(seed)
        traces, grid = fj.Traces.from_scores(scores, labels, MACS), grids if per_ue else grids[0]
        curves = fj.frontier(traces, grid=grid, engine=engine)
        table = fj.sweep(traces, grid=grid, engine=engine).table()
        for ue in range(len(scores)):
            pairs = all_pairs(np.unique(grids[ue * per_ue]).tolist())
            assert_best(curves[ue], scores[ue], labels[ue], pairs)
            names = "alpha_low", "alpha_high", "tp", "fp"
            rows = list(zip(*(table[name][table["ue"] == ue] for name in names), strict=True))
            assert rows == [(*p, *outcome(scores[ue], labels[ue], MACS, *p)[:2]) for p in pairs]


@engines
def test_quantiles_of_short_traces_are_the_exact_search(engine):
    for seed in range(6):
        scores, labels = tied_ues(seed)
        traces = fj.Traces.from_scores(scores, labels, MACS)
        curves = fj.frontier(traces, grid="quantiles", engine=engine)
        table = fj.sweep(traces, grid="quantiles", engine=engine)
        for ue, (own, truth) in enumerate(zip(scores, labels, strict=True)):
            assert_best(curves[ue], own, truth, all_pairs(np.unique(table.alpha_low[ue]).tolist()))
            exact = best_pairs(own, truth, MACS, all_pairs(np.union1d(own, [0, 1])))
            assert curves.tp[ue].tolist() == [row[0] if row else 0 for row in exact]


def test_given_thresholds_on_margins_and_under_the_single_policy():
    (scores, labels), grids = tied_ues(0), own_grids(0)
    curves = fj.frontier(fj.Traces.from_margins(logit(scores), labels, MACS), grid=grids)
    single = fj.frontier(fj.Traces.from_scores(scores, labels, MACS), grid=grids, policy="single")
    for ue, grid in enumerate(map(np.unique, grids)):
        pairs = all_pairs(logit(grid).tolist())
        assert_best(curves[ue], logit(scores[ue]), labels[ue], pairs, ("margin_low", "margin_high"))
        mirrored = [(round(1 - tau, 15), tau) for tau in grid[grid >= 0.5].tolist()]
        assert_best(single[ue], scores[ue], labels[ue], mirrored)


@engines
def test_float32_scores_meet_thresholds_as_they_do_in_decide(engine):
    scores, labels = tied_ues(1)
    traces = fj.Traces.from_scores(scores[0].astype(np.float32), labels[0], MACS)
    table = fj.sweep(traces, grid=THRESHOLDS, engine=engine)
    for low, high, tp, cost in zip(
        table.alpha_low, table.alpha_high, table.tp, table.cost, strict=True
    ):
        critical, exits = fj.decide(traces, low, high)
        assert (tp, cost) == (labels[0][critical].sum(), np.take(MACS, exits).sum())
    best = [table.tp[table.tp + table.fp <= capacity].max() for capacity in range(13)]
    assert fj.frontier(traces, grid=THRESHOLDS, engine=engine).tp.tolist() == best


def test_a_threshold_just_below_one_is_below_a_float32_score_of_one():
    traces = fj.Traces.from_scores(np.float32([[1], [0.5]]), [1, 0])
    assert fj.decide(traces, 1 - 1e-12, 1 - 1e-12).critical.tolist() == [True, False]


def test_ues_with_the_same_traces_keep_their_own_grids():
    one = fj.Traces.from_scores([[0.3], [0.6], [0.9]], [0, 1, 1])
    curves = fj.frontier([one, one], grid=[[0.2, 0.5, 0.7], [0.7]])
    assert curves.tp.tolist() == [[0, 1, 2, 2], [0, 1, 1, 1]]
    assert curves.found[:, 0].tolist() == [False, False]


@pytest.mark.slow
@pytest.mark.parametrize("macs", [[1e11 + 1, 3e11, 7e11], [0.1, 1e17, 3e17]])
def test_strips_and_blocks_of_any_width_of_keys_equal_the_plain_rule(macs, monkeypatch):
    monkeypatch.setattr(hardware, "_CPU_PLANE_CELLS", 2**16)
    scores, labels = np.random.default_rng(0).random((2, 150, 3)).round(3), np.arange(150) % 2
    traces = fj.Traces.from_scores(scores, np.tile(labels, (2, 1)), macs)
    for options in {"grid": "quantiles"}, {"objective": "saving", "min_tpr": 0.5, "step": 0.004}:
        ours, plain = (fj.frontier(traces, engine=name, **options) for name in ("auto", "vmap"))
        for name in ("tp", "fp", "saving", "alpha_low", "alpha_high"):
            np.testing.assert_array_equal(getattr(ours, name), getattr(plain, name))


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[] if "chosen" in x else pytest.mark.slow) for x in BUNDLED]
)
def test_quantiles_are_near_the_exact_search_however_confident_the_network(name):
    traces = fj.Traces.load(name)
    exact = fj.frontier(traces, None).tpr  # which only the order of the margins decides
    for scale in (1, 2, 3, 6):
        scaled = fj.Traces.from_margins(scale * traces.margins, traces.labels, traces.macs)
        loss = exact - fj.frontier(scaled, grid="quantiles").tpr
        assert 0 <= loss.min() <= loss.max() <= 0.005
    assert (exact - fj.frontier(scaled).tpr).max() > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid": [0.5, 0.2]}, r"ascending order, but grid\[1\] is 0.2 after 0.5"),
        ({"grid": [[0, 1], [1, 0]]}, r"grid\[1, 1\] is 0.0 after 1.0"),
        ({"grid": [-2, 0.5]}, r"in \[0, 1\], but grid\[0\] is -2.0. For margins"),
        ({"grid": [0.5, np.nan]}, r"grid\[1\] is nan"),
        ({"grid": np.zeros((2, 2, 2))}, r"shape \[2, 2, 2\]"),
        ({"grid": []}, r"shape \[0\]"),
        ({"grid": [[0.5], []]}, "at least one in each row"),
        ({"grid": ["a"]}, "must hold numbers"),
        ({"grid": 0.01}, "Give a spacing as step"),
        ({"grid": np.zeros((3, 2))}, "3 rows for 2 UEs"),
        ({"grid": "quantile"}, "Did you mean 'quantiles'"),
        ({"grid": "quantiles", "step": 0.1}, "exclude each other"),
        ({"step": [0.1, 0.2]}, "as grid="),
        ({"step": "quantiles"}, "as grid="),
        ({"grid": [0.1], "policy": "single"}, "at least 0.5"),
    ],
)
@pytest.mark.parametrize("search", [fj.frontier, fj.sweep])
def test_a_wrong_grid_is_named(search, options, message):
    with pytest.raises(fj.InputError, match=message):
        search(fj.Traces.from_scores(*tied_ues(0, ues=2)), **options)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1\n0.5\n0.9\n", [0.1, 0.5, 0.9]),
        ("\ufeffthreshold\r\n0.1\r\n\r\n90%\r\n", [0.1, 0.9]),
        ("# mine\n0.1, 0.5, 1\n", [0.1, 0.5, 1]),
        ("0,1\n0,5\n1\n", [0.1, 0.5, 1]),
        ("0,1;0,5\n0,2;0,3;1\n", [[0.1, 0.5, 0.5], [0.2, 0.3, 1]]),
        ('"a","b"\n"0.1","0.5"\n"0.2","0.3"\n', [[0.1, 0.5], [0.2, 0.3]]),
        ("[[0.1, 0.5], [1e-12, 1]]", [[0.1, 0.5], [1e-12, 1]]),
        ("0.1\n0.5\nhigh\n", "line 3: 'high' is no number"),
        ("0.5 0.1", "grid.csv.*ascending"),
        ("\n", "holds no thresholds"),
    ],
)
def test_thresholds_from_a_file(tmp_path, text, expected):
    (path := tmp_path / "grid.csv").write_bytes(text.encode())
    if isinstance(expected, str):
        with pytest.raises(fj.InputError, match=expected):
            Grid.checked(grid=path)
    else:
        assert Grid.checked(grid=str(path)).thresholds.tolist() == expected


def test_a_grid_survives_json_and_a_npy_file(tmp_path):
    np.save(tmp_path / "grid.npy", own_grids(0))
    assert Grid.checked(grid=tmp_path / "grid.npy") == Grid.checked(grid=own_grids(0))
    grids = [Grid.checked(0.1), Grid.checked(None)]
    grids += [Grid.checked(grid=x) for x in ("quantiles", expit([-30, 30]), own_grids(0))]
    assert [Grid.from_json(json.loads(json.dumps(x.to_json()))) for x in grids] == grids
    assert len(set(grids)) == len({grid.words for grid in grids}) == 5


@pytest.mark.parametrize(
    "options",
    [{"prevalence": 0.02}, {"grid": "quantiles"}, {"grid": [0.6, 0.9], "policy": "single"}],
)
def test_the_plane_shows_at_each_point_the_tpr_and_load_of_that_point(options):
    traces = drifting_traces(0)
    curve = fj.frontier(traces, **options)
    points = [point for x in (0.1, 0.5, 0.9) if (point := curve.at(budget=x)).found]
    panels = fj.plot_plane(traces, points).axes
    assert points
    for panel, name in zip(panels, ("tpr", "load"), strict=False):
        mesh = panel.collections[0]
        edges = mesh.get_coordinates()[0, 1:-1, 0]
        for point in points:
            low, high = np.searchsorted(edges, [point.margin_low, point.margin_high])
            assert mesh.get_array()[high, low] == pytest.approx(getattr(point, name))
