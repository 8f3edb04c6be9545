"""`sizes` and `exits`: the heads, the search among them, and the figures that it reports."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

import fredi_jax as fj
from fredi_jax import training
from fredi_jax.models._cost import StageCost
from fredi_jax.models._exits import Exit
from fredi_jax.training._choice import evidence, judge, selection
from fredi_jax.training._recipe import Setup
from fredi_jax.training._scores import Epoch, Scores, fair_score
from support import tiny

FORMATS = Path(__file__).parents[1] / "formats"


def test_the_judge_finds_what_the_public_search_finds():
    traces = fj.Traces.load("mobilenet_v2_chosen")
    trial = judge.Trial(traces.margins, traces.labels, traces.macs / traces.full_macs)
    judged = np.nan_to_num(judge.best(trial).tpr)
    for row, share in enumerate(judge.PREVALENCES):
        for column, saving in enumerate(judge.SAVINGS):
            point = fj.frontier(traces, prevalence=share, min_saving=saving).at(budget=share)
            assert judged[row, column] == pytest.approx(point.tpr, abs=0.02)


def candidates(separations, images=1500):
    """Two stages at two sizes. The small picture costs a tenth, and the first stage half."""
    random = np.random.default_rng(0)
    labels = np.arange(images) % 2
    shared = random.normal(size=images)
    margins = {
        exit: apart * (labels - 0.5) + 0.8 * shared + 0.6 * random.normal(size=images)
        for exit, apart in zip(
            [Exit(s, k) for s in (8, 24) for k in (1, 2)], separations, strict=True
        )
    }
    costs = {size: [StageCost(macs, (1, 1, 1))] * 2 for size, macs in ((8, 50), (24, 500))}
    return selection.Candidates(margins, labels, costs, 1002).calibrated()


@pytest.mark.parametrize(
    ("separations", "expected"),
    [
        ((0.2, 3, 0.3, 5), [(8, 2), (24, 2)]),  # coarse to fine, and no weak exit
        ((4, 1, 1, 1), [(8, 1)]),  # a single exit
    ],
)
def test_the_search_takes_the_exits_that_pay(separations, expected):
    assert selection.choose(candidates(separations), (8, 24), set())[-1].exits == expected


def test_of_two_equal_exits_the_one_that_fits_the_payload_is_taken():
    equal = candidates((6, 6, 1, 1))
    for oversize in (Exit(8, 1), Exit(8, 2)):
        assert oversize not in selection.choose(equal, (8, 24), {oversize})[-1].exits


def test_a_rival_that_knows_nothing_does_as_well_as_guessing():
    setup = Setup("picture", "mean")
    chosen = evidence.Pick(setup, (Exit(8, 2),))
    every, fold = {setup: candidates((1, 3, 0, -0.1))}, np.arange(1500) // 300
    done = evidence.rounds(every, fold, range(5), lambda _: chosen)
    plain = evidence.curves(done, "ours", chosen, 24)[-1]
    assert plain.name == "plain network at 24 px"
    assert [row[0] for row in plain.tpr] == pytest.approx(judge.PREVALENCES, abs=0.05)


def test_the_command_chooses_reports_and_stores(fredi, run, tmp_path):
    weights = run.path / "model.safetensors"
    images = tiny.write_classes(tmp_path / "other images", 30, first=300)
    options = ["--model", "tiny", "--weights", weights, "--heads-only", "--sizes", "8,16"]
    done = fredi("train", images, "--out", tmp_path / "run", *options)
    assert "Chose --exits" in done.out and "plain network at 8 px" in done.out
    opened = training.Run.load(tmp_path / "run")
    traces = training.extract_traces(opened, images)
    assert traces.full_macs == fj.models.macs(fj.models.build("tiny"), size=16)[-1]
    assert ((traces.margins[:, -1] > 0) == traces.labels).mean() >= 0.9
    assert (tmp_path / "run/exits.png").stat().st_size > 10_000


def test_given_exits_follow_whole_training_and_resume(images, tmp_path):
    options = tiny.OPTIONS | {"exits": "8:2,12:3", "size": 12}
    whole = training.train(images, tmp_path / "whole", **options)
    training.train(images, tmp_path / "broken", **options | {"epochs": 2})
    resumed = training.train(images, tmp_path / "broken", resume=True, epochs=3)
    assert whole.exits == resumed.exits == ((8, 2), (12, 3))
    assert whole.choice.judged_on == "validation"
    np.testing.assert_equal(tiny.weights_of(resumed.path), tiny.weights_of(whole.path))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exits": "8:4"}, "stage"),
        ({"exits": "12:1,8:2"}, "8:2"),
        ({"exits": "8"}, "SIZE:STAGE|size:stage"),
        ({"exits": "8:1", "sizes": "8"}, "Use only one"),
        ({"sizes": "4,8"}, "--sizes"),
    ],
)
def test_bad_exits_are_refused(images, tmp_path, options, message):
    with pytest.raises(fj.InputError, match=message):
        training.train(images, tmp_path / "run", **tiny.OPTIONS | options)


def test_the_kept_run_of_version_2_opens(tmp_path):
    run = training.Run.load(shutil.copytree(FORMATS / "run_v2", tmp_path / "run"))
    assert run.exits == ((8, 2), (14, 1), (14, 3)) and run.full_macs < run.macs[-1]
    tiny.write_classes(tmp_path / "new", 5, ("cats", "deer"), first=500)
    traces = training.extract_traces(run, tmp_path / "new")
    assert (traces.margins[:, -1] > 0).tolist() == [False] * 5 + [True] * 5


def test_the_best_of_many_epochs_of_guessing_is_reported_near_chance():
    random, labels = np.random.default_rng(0), np.arange(200) % 2
    history = [Epoch.scored(0, random.normal(size=(200, 60)), labels, False) for _ in range(30)]
    assert np.max([epoch.accuracy for epoch in history], axis=0).mean() > 0.56
    assert fair_score(history, "accuracy", True, "accuracy").mean() == pytest.approx(0.5, abs=0.015)


def test_auc_and_average_precision_with_ties():
    random = np.random.default_rng(1)
    labels = (random.random(300) < 0.1).astype(int)
    margins = (random.normal(size=300) + labels).round(1)
    scores = Scores.of(margins[:, None], labels)
    critical, normal = margins[labels == 1], margins[labels == 0]
    assert scores.auc[0] == pytest.approx(
        mannwhitneyu(critical, normal)[0] / critical.size / normal.size
    )
    precisions = [labels[margins >= margin].mean() for margin in critical]
    assert scores.average_precision[0] == pytest.approx(np.mean(precisions))


def test_a_rare_class_is_warned_of_and_found_by_a_balanced_loss(run, tmp_path, caplog):
    tiny.write_classes(tmp_path / "data", 150, ["cats"])
    tiny.write_classes(tmp_path / "data", 8, ["dogs"])
    options = {"model": "tiny", "weights": run.path / "model.safetensors", "heads_only": True}
    options |= {"size": 8, "epochs": 2}
    margins = {}
    for balance in (False, True):
        trained = training.train(
            tmp_path / "data", tmp_path / str(balance), balance=balance, **options
        )
        margins[balance] = training.extract_traces(trained, tmp_path / "data").margins.mean()
    assert "few images: dogs (8)" in caplog.text and "--balance" in caplog.text
    assert margins[True] > margins[False]
