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
        (["--evaluate", "mobilenet_v2"], "has 18 exits"),
    ],
)
def test_bad_usage_is_one_line_and_status_2(fredi, saved, options, message):
    run = fredi("thresholds", saved, *options, "--json")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
