import csv

import pytest
from PIL import Image

import fredi_jax as fj
from support.exit_rule import outcome
from support.synthetic import drifting_traces


@pytest.fixture
def saved(tmp_path):
    drifting_traces(0, events=100).save(tmp_path / "[red]$x$.npz")
    return tmp_path / "[red]$x$.npz"


def test_json_points_are_what_the_rule_gives(fredi, saved):
    result = fredi("thresholds", saved, "--json").json
    traces = fj.Traces.load(saved)
    assert (result["events"], result["exits"]) == (100, 4)
    assert [point["capacity"] for point in result["points"]] == list(range(10, 101, 10))
    for point in result["points"]:
        pair = point["alpha_low"], point["alpha_high"]
        tp, fp, cost = outcome(traces.scores, traces.labels, traces.macs, *pair)
        expected = {
            "tp": tp,
            "fp": fp,
            "tpr": tp / 50,
            "fpr": fp / 50,
            "f1": 2 * tp / (2 * tp + fp + 50 - tp),
            "load": (tp + fp) / 100,
            "saving": 1 - cost / 400,
        }
        assert {key: point[key] for key in expected} == pytest.approx(expected)


def test_exact_thresholds_print_with_every_digit(fredi, saved):
    arguments = "thresholds", saved, "--exact", "--budget", 0.29
    (point,) = fredi(*arguments, "--json").json["points"]
    assert point["capacity"] == 29
    shown = fredi(*arguments).out
    assert repr(point["margin_high"]) in shown
    assert "[red]$x$.npz" in shown


def test_evaluate_and_confidence(fredi, saved, tmp_path):
    other = drifting_traces(1, events=100)
    other.save(tmp_path / "other.npz")
    arguments = "thresholds", saved, "--confidence", 0.9, "--evaluate", tmp_path / "other.npz"
    run = fredi(*arguments, "--budget", 0.5, "--budget", 0.01, "--json")
    point, hopeless = run.json["points"]
    pair = point["alpha_low"], point["alpha_high"]
    assert point["evaluation"]["tp"] == outcome(other.scores, other.labels, other.macs, *pair)[0]
    assert (run.status, hopeless["alpha_low"], hopeless["evaluation"]) == (0, None, None)
    assert "too few" in hopeless["reason"]
    assert "independent" in run.err
    assert "{:.3f}, {:.3f}".format(*point["evaluation"]["tpr_interval"]) in fredi(*arguments).out


def test_no_pair_at_all_is_status_3_with_a_reason(fredi, saved):
    run = fredi("thresholds", saved, "--min-saving", 0.9, "--budget", 0.5, "--json")
    assert run.status == 3
    assert "saving of at least 0.9" in run.json["points"][0]["reason"]


def test_plot(fredi, saved, tmp_path):
    assert fredi("thresholds", saved, "--plot", tmp_path / "plane.png").status == 0
    assert len(Image.open(tmp_path / "plane.png").getcolors(10**6)) > 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--budget", "30"], "--budget must be a share in [0, 1]"),
        (["--budget", "nan"], "--budget must be a share"),
        (["--step", "0.1", "--exact"], "exclude each other"),
        (["--plot", "plane"], "picture format"),
        (["--out", "rows.xlsx"], "ends in .csv"),
        (["--grid", "quantiles", "--exact"], "exclude each other"),
        (["--evaluate", "mobilenet_v2"], "has 18 exits"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(fredi, saved, options, message):
    run = fredi("thresholds", saved, *options, "--json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err


def test_the_command_says_what_the_grid_costs_and_the_option_mends_it(fredi, tmp_path):
    traces = drifting_traces(0, events=100)
    fj.Traces.from_margins(20 * traces.margins, traces.labels).save(tmp_path / "sure.npz")
    arguments = "thresholds", tmp_path / "sure.npz", "--budget", 0.1, "--json"
    coarse, mended = fredi(*arguments), fredi(*arguments, "--grid", "quantiles")
    assert "costs TPR: 0.200 at budget 0.1. Search with --grid quantiles" in coarse.err
    assert (coarse.json["points"][0]["tpr"], coarse.json["points"][0]["grid_loss"]) == (0, 0.2)
    assert (mended.json["points"][0]["tpr"], mended.err) == (0.2, "")


def test_out_writes_one_ue_or_a_batch(fredi, saved, tmp_path):
    out, batch = tmp_path / "rows.csv", drifting_traces(0, events=100, ues=2)
    points = fredi("thresholds", saved, "--out", out, "--evaluate", saved, "--json").json["points"]
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [float(row["margin_high"]) for row in rows] == [x["margin_high"] for x in points]
    assert float(rows[2]["evaluated_tpr_low"]) == points[2]["evaluation"]["tpr_interval"][0]

    batch.save(tmp_path / "batch.npz")
    assert "takes --out" in fredi("thresholds", tmp_path / "batch.npz").err
    assert fredi("thresholds", tmp_path / "batch.npz", "--budget", 0.3, "--out", out).status == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert [int(row["tp"]) for row in rows] == fj.frontier(batch).tp[:, 30].tolist()


@pytest.fixture
def filmed(tmp_path):
    """Six sites, each with ten quiet minutes and ten of an incident that shows two minutes late."""
    lines = [
        f"{'abcdef'[site]},camera {site},{60 * i},{int(i >= 10)},{0.9 if i >= 12 else 0.1}"
        for site in range(6)
        for i in range(20)
    ]
    (tmp_path / "log.csv").write_text("\n".join(["place,clip,at,label,score_1", *lines]))
    columns = "--group-column", "place", "--sequence-column", "clip", "--time-column", "at"
    return "thresholds", tmp_path / "log.csv", "--exact", "--budget", 0.4, *columns


def test_groups_and_sequences_come_from_columns(fredi, filmed):
    run = fredi(*filmed, "--evaluate", filmed[1], "--json")
    (point,) = run.json["points"]
    assert (run.json["groups"], point["evaluation"]["groups"], point["overflow"]) == (6, 6, None)
    assert (point["incidents_seen"], point["median_delay_s"], point["false_alarms"]) == (6, 120, 0)
    assert "both have 6 groups of the same name" in run.err and "period of at most 20" in run.err
    shown = fredi(*filmed, "--period", 10).out
    assert "120 events in 6 groups" in shown and "6 of 6" in shown and "0.364" in shown
    guarded = fredi(*filmed, "--confidence", 0.95)
    assert guarded.status == 3 and "there are 6, and it takes about" in guarded.out
    assert "The promise is for a new group" in guarded.err


def test_out_never_replaces_the_traces(fredi, filmed):
    before = filmed[1].read_text()
    assert "would replace" in fredi(*filmed, "--out", filmed[1]).err
    assert filmed[1].read_text() == before
