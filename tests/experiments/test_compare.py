"""`compare` against plain loops over `plan` and `score`, and with methods that misbehave."""

import csv
import json
import math

import numpy as np
import pytest
from scipy import stats

import fredi_jax as fj
from fredi_jax import solvers
from fredi_jax.experiments import compare
from fredi_jax.solvers import _response
from support.synthetic import drifting_traces

POOL = drifting_traces(0, events=200, exits=3)
SMALL = {"ues": 4, "traces": POOL, "step": 0.05}
CAPACITIES = [30, 60]


def nearest(scenario):
    return scenario.gain_db.argmax(1)


def rows_of(columns, **wanted):
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return [row for row in rows if wanted.items() <= row.items()]


@pytest.fixture(scope="module")
def study():
    methods = {"joint": "joint", "mine": nearest, "total": "sum-utility"}
    return compare(methods, vary={"server_capacity": CAPACITIES}, seeds=4, **SMALL)


def test_means_and_paired_intervals_equal_a_plain_loop(study):
    networks = [
        fj.draw_scenario(4, seed=seed, traces=POOL).replace(server_capacity=60) for seed in range(4)
    ]
    best = np.array([solvers.plan(x, method="joint", step=0.05).objective for x in networks])
    plans = [solvers.score(x, nearest(x), step=0.05) for x in networks]
    mine = np.array([np.log(plan.tpr).sum() for plan in plans])
    (row,) = rows_of(study.table(), method="mine", server_capacity=60)
    for key, test in {
        "objective": stats.ttest_1samp(mine, 0),
        "objective_diff": stats.ttest_rel(mine, best),
        "mean_utility": stats.ttest_1samp([plan.tpr.mean() for plan in plans], 0),
    }.items():
        ends = row[key] - row[f"{key}_ci"], row[key] + row[f"{key}_ci"]
        assert ends == pytest.approx(tuple(test.confidence_interval()))
    assert row["gap"] == pytest.approx((best - mine).mean() / 4, abs=2e-4)
    assert (row["wins"], row["losses"]) == (0, (mine < best - 1e-9).sum()) and row["losses"]
    np.testing.assert_equal(study.scenario(2, server_capacity=60).gain_db, networks[2].gain_db)


def test_every_method_is_scored_by_the_same_objective(study):
    joint, total = (rows_of(study.draws(), method=name) for name in ("joint", "total"))
    for fair, summed in zip(joint, total, strict=True):
        assert summed["objective"] <= fair["objective"] + 1e-3 < 0.01
        assert summed["mean_utility"] >= fair["mean_utility"] - 1e-3


def test_the_thresholds_are_searched_once_for_each_draw_and_the_servers_stay(monkeypatch):
    searches, seen, search = [], [], _response.search
    monkeypatch.setattr(
        _response, "search", lambda x, *a, **k: searches.append(len(x)) or search(x, *a, **k)
    )
    watch = lambda scenario: seen.append(scenario) or nearest(scenario)  # noqa: E731
    compare(["fredi", watch], vary={"ues": [2, 4], "max_power_w": [0.1]}, seeds=2, **SMALL)
    assert searches == [4, 4]
    few, many = seen[:2]
    assert set(few.ue_names) < set(many.ue_names)
    for key in ("server_capacity", "server_bandwidth_hz", "server_position_m"):
        np.testing.assert_equal(getattr(few, key), getattr(many, key))
    scaled = compare(["strongest"], vary={"ues": [2, 4]}, load=2, seeds=1, **SMALL)
    totals = [scaled.scenario(0, ues=ues).server_capacity.sum() for ues in (2, 4)]
    assert totals == pytest.approx([100, 200])


def test_a_method_gains_nothing_by_failing_its_worst_draw(study):
    each = rows_of(study.draws(), method="mine", server_capacity=60)
    worst = min(each, key=lambda row: row["objective"])["seed"]

    def picky(scenario, seed):
        return nearest(scenario) if seed != worst else 1 / 0

    for methods in ([picky], [nearest, picky]):
        found = compare(methods, server_capacity=60, seeds=4, **SMALL)
        (row,) = rows_of(found.table(), method="picky")
        assert (row["infeasible"], row["objective"], row["gap"]) == (0.25, -math.inf, math.inf)
        kept = [one for one in each if one["seed"] != worst]
        for key in ("mean_utility", "geometric_mean", "least_utility", "jain_utility"):
            assert row[key] == pytest.approx(sum(one[key] for one in kept) / 4)
    (failure,) = found.failures
    assert failure["seed"] == worst and "ZeroDivisionError at line" in failure["reason"]
    assert (row["losses"], row["ties"]) == (1, 3)


def test_nonsense_is_reported_by_draw_and_spoils_no_other_method():
    def vandal(scenario, utility):
        scenario.server_capacity, utility[:] = np.full(3, 1e6), 1
        return nearest(scenario), [100] * 4

    answers = [None, "north", [0, 1], [0.5] * 4, [math.nan] * 4, [7] * 4, [-1] * 4, {}, object()]
    answers += [([0] * 4, [math.nan] * 4), ([0] * 4, [1, 2]), [[0], [1, 2], 0, 0], ([0] * 4, "x")]
    methods = {"vandal": vandal, "quitter": lambda scenario: exit()}
    methods |= {f"answer {n}": lambda scenario, x=x: x for n, x in enumerate(answers)}
    found = compare(methods | {"sound": nearest}, seeds=[5], **SMALL)
    assert [(one["method"], one["seed"]) for one in found.failures] == [(x, 5) for x in methods]
    assert "capacity" in found.failures[0]["reason"]
    alone = compare([nearest], seeds=[5], **SMALL)
    assert found.table()["objective"][-1] == alone.table()["objective"][0]


def test_networks_without_a_plan_count_against_all_and_admit_serves_some():
    def network(seed):  # the first UE is out of reach for odd seeds
        drawn = fj.draw_scenario(4, seed=seed, traces=POOL)
        return drawn.replace(gain_db=drawn.gain_db - np.array([[200 * (seed % 2)], [0], [0], [0]]))

    found = compare(["joint", nearest], network, seeds=4, step=0.05)
    table = found.table()
    assert table["infeasible"].tolist() == [0.5, 0.5] and table["draws"].tolist() == [2, 2]
    assert np.isfinite(table["objective"]).all() and not found.failures
    assert "In 2 of 4 networks no plan exists" in found.notes[0]

    def lazy(scenario):
        return [-1, -1, -1, nearest(scenario)[3]]

    table = compare(["joint", lazy], network, seeds=2, step=0.05, admit=True).table()
    assert table["served"].tolist() == [7 / 8, 0] and table["infeasible"].tolist() == [0, 1]


def test_ctrl_c_keeps_the_finished_draws(study):
    def slow(scenario, seed):
        if seed == 2 and scenario.server_capacity[0] == 60:
            raise KeyboardInterrupt
        return nearest(scenario)

    found = compare({"mine": slow}, vary={"server_capacity": CAPACITIES}, seeds=4, **SMALL)
    assert found.interrupted and found.seeds == (0, 1) and "Stopped early" in found.notes[0]
    whole = [row["objective"] for row in rows_of(study.draws(), method="mine")]
    assert found.draws()["objective"].tolist() == whole[:4]
    with pytest.raises(KeyboardInterrupt):
        compare([slow], seeds=[2], server_capacity=60, **SMALL)


@pytest.mark.slow
def test_a_given_scenario_is_drawn_from_or_said_to_be_the_same():
    given = fj.Scenario(
        gain_db=np.linspace(-95, -80, 12).reshape(6, 2),
        eavesdropper_gain_db=-130,
        server_bandwidth_hz=50e6,
        server_capacity=90,
        traces=[POOL.take(slice(10 * ue, 10 * ue + 100)) for ue in range(6)],
    )
    same = compare(["strongest"], given, vary={"path_loss_exponent": [3, 4]}, seeds=2, step=0.05)
    assert "path_loss_exponent changed no result" in same.notes[0]
    assert "Every seed has the same network" in same.notes[1]
    drawn = compare(["strongest"], given, ues=4, fading=True, seeds=2, step=0.05)
    first, second = map(drawn.scenario, drawn.seeds)
    assert first.ue_names != second.ue_names and not np.isin(first.gain_db, given.gain_db).any()


def test_a_grid_that_costs_tpr_is_named():
    sure = fj.Traces.from_margins(30 * POOL.margins, POOL.labels)
    found = compare(["strongest"], seeds=1, load=5, **SMALL | {"traces": sure})
    assert "the grid costs" in found.notes[1] and "--grid quantiles" in found.notes[1]


def test_the_figure_shows_the_table(study):
    axes = study.plot("mean_utility").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("server capacity", "mean TPR")
    for (line, _, (bars,)), method in zip(axes.containers, study.methods, strict=True):
        rows = rows_of(study.table(), method=method)
        assert line.get_xydata().tolist() == [
            [x["server_capacity"], x["mean_utility"]] for x in rows
        ]
        heights = [np.ptp(segment[:, 1]) for segment in bars.get_segments()]
        assert heights == pytest.approx([2 * row["mean_utility_ci"] for row in rows])


@pytest.fixture
def arguments(tmp_path):
    POOL.save(tmp_path / "pool.npz")
    (tmp_path / "mine.py").write_text(
        "def assign(scenario):\n    return scenario.gain_db.argmax(1)"
    )
    methods = ["--method=joint", f"--method=my_&={tmp_path / 'mine.py'}:assign"]
    network = ["--ues=4", "--traces", tmp_path / "pool.npz", "--step=0.05", "--seeds=4"]
    return ["compare", *methods, *network, "--vary", "server-capacity=30,60"]


def test_the_command_writes_what_the_function_returns(fredi, study, arguments, tmp_path):
    run = fredi(*arguments, "--out", tmp_path / "out", "--json")
    expected = [row["objective"] for row in rows_of(study.table()) if row["method"] != "total"]
    assert [row["objective"] for row in run.json["rows"]] == expected
    with (tmp_path / "out/compare.csv").open(encoding="utf-8") as file:
        assert [float(row["objective"]) for row in csv.DictReader(file)] == expected
    table = (tmp_path / "out/compare.tex").read_text("ascii")
    assert r"my\_\& &" in table and rf"\textbf{{\ensuremath{{-}}{-expected[0]:.3f}" in table
    assert (tmp_path / "out/compare_gap.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_two_processes_share_the_seeds_and_equal_one(study, arguments, pair, tmp_path):
    processes = pair(*([*arguments, "--json", "--out", tmp_path / rank] for rank in "01"))
    (shown, errors), (silence, _) = (process.communicate(timeout=600) for process in processes)
    assert [process.returncode for process in processes] == [0, 0], errors
    expected = [row["objective"] for row in rows_of(study.table()) if row["method"] != "total"]
    assert [row["objective"] for row in json.loads(shown)["rows"]] == expected
    assert not silence and not (tmp_path / "1").exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": []}, "no method"),
        ({"methods": ["jiont"]}, "Did you mean 'joint'"),
        ({"methods": [nearest, nearest]}, "Two methods are called 'nearest'"),
        ({"methods": [{"method": "joint", "max_fpr": 0.1}]}, "option of a single method"),
        ({"vary": {"server_capacty": [1]}}, "Did you mean 'server_capacity'"),
        ({"vary": {"ues": 4}}, "Give a list"),
        ({"vary": {"ues": [4, 4]}}, "each value once"),
        ({"vary": {"ues": [2.5]}}, "ues"),
        ({"vary": {"gap": ["small"]}}, "gap takes numbers"),
        ({"vary": {"load": [1]}, "server_capacity": 9}, "Give one of them"),
        (
            {"scenario": lambda seed: fj.draw_scenario(4).replace(server_capacity=0), "load": 1},
            "all have 0",
        ),
        ({"seeds": 0}, "seeds is 0"),
        ({"seeds": [1, 1]}, "distinct"),
        ({"against": "mine"}, "compare against"),
        ({"fading": True}, "fading already"),
        ({"scenario": lambda seed: None}, "returns a Scenario"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(fj.InputError, match=message):
        compare(**{"methods": ["joint"], "seeds": 1} | SMALL | options)
