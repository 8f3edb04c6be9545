"""Folds, figures and warnings by group."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._traces.files.sense import auc
from fredi_jax.training import _intervals as intervals
from fredi_jax.training._choice import linear
from fredi_jax.training._scores import Epoch, Scores, class_weights
from support import tiny

FORMATS = Path(__file__).parents[1] / "formats"


def bursts(random, groups, length, shift):
    """Margins whose groups each have an offset for each kind. The true AUC is Φ(shift / 2)."""
    group, labels = np.divmod(np.arange(2 * groups * length) // length, 2)
    offsets = random.normal(size=(groups, 2))[group, labels]
    return shift * labels + offsets + random.normal(size=len(labels)), labels, group


def test_ridge_by_folds_equals_fitting_each_rest_anew():
    random = np.random.default_rng(0)
    labels, fold = (random.random(200) < 0.3).astype(int), random.integers(0, 4, 200)
    features = random.normal(size=(200, 6)) * [1, 2, 3, 4, 5, 6] + labels[:, None] + fold[:, None]
    _, found = linear.ridge(features, labels, fold)
    expected = np.empty((200, len(linear._PENALTIES)))
    for number in range(4):
        rest = fold != number
        x, y, weights = features[rest], labels[rest], class_weights(labels)[labels[rest]]
        covariance = np.cov(x.T, aweights=weights, ddof=0)
        normal, critical = x[y == 0].mean(0), x[y == 1].mean(0)
        ridge = np.diag((np.sqrt(covariance.diagonal()) + linear._FLOOR) ** 2)
        for column, penalty in enumerate(linear._PENALTIES):
            solution = np.linalg.solve(covariance + penalty * ridge, (critical - normal) / 2)
            expected[~rest, column] = (features[~rest] - (normal + critical) / 2) @ solution
    assert np.abs(expected - found[:, None]).max(0).min() < 1e-9


@pytest.mark.parametrize("groups", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_intervals_by_group_cover_the_truth_and_those_by_image_do_not(groups):
    random, truth = np.random.default_rng(groups), 0.7734  # Φ(0.75)
    covered = []
    for _ in range(100):
        margins, labels, group = bursts(random, groups, 20, 1.5)
        scores = Scores.of(margins[:, None], labels)
        grouped, control = (
            scores.with_intervals(margins, labels, x).intervals["auc"] for x in (group, None)
        )
        new, kinds, _ = bursts(random, 1, 20, 1.5)
        figures = truth, auc(new, kinds == 1), truth
        ranges = grouped.average, grouped.one_group, control.average
        covered.append([low <= x <= high for x, (low, high) in zip(figures, ranges, strict=True)])
    average, one_group, by_image = np.mean(covered, 0)
    assert average >= 0.9 and one_group >= 0.9 and by_image < 0.75


def test_groups_are_too_few_if_one_dwarfs_the_rest():
    labels = np.arange(1000) % 2
    assert intervals.enough(np.arange(1000) // 250, labels)
    assert not intervals.enough(np.arange(1000) // 334, labels)
    assert not intervals.enough(np.arange(1000).clip(max=100), labels)


def test_the_halves_that_judge_an_epoch_keep_groups_whole():
    group, labels = np.arange(40) // 20, np.arange(40) % 2
    right = (2.0 * labels - 1) * (1 - 2 * group)  # in the first group only
    halves = Epoch.scored(0, right[:, None], labels, False, group).halves
    assert sorted(half.accuracy[0] for half in halves) == [0, 1]


@pytest.fixture(scope="module")
def scenery(tmp_path_factory):
    """24 bursts, each of one colour and one class. The colour says nothing of the class."""
    folder, random = tmp_path_factory.mktemp("scenery"), np.random.default_rng(1)
    for burst in range(24):
        (place := folder / "frames" / ("critical" if burst % 2 else "normal")).mkdir(
            parents=True, exist_ok=True
        )
        scene = random.integers(0, 250, (2, 2, 3)).repeat(4, 0).repeat(4, 1)
        for frame in range(10):
            pixels = (scene + random.integers(0, 3, scene.shape)).astype(np.uint8)
            Image.fromarray(pixels).save(place / f"burst{burst}_{frame}.png")
    weights = tiny.write_weights(folder / "tiny.safetensors")
    return folder / "frames", {"model": "tiny", "weights": weights, "heads_only": True}


def test_heads_that_learn_the_scenery_are_found_out(scenery, tmp_path, caplog):
    frames, options = scenery
    leaky = training.train(frames, tmp_path / "a", sizes=8, groups="none", **options)
    assert "chance" not in caplog.text
    grouped = training.train(frames, tmp_path / "b", sizes=8, groups=r"(burst\d+)", **options)
    assert leaky.auc[-1] > 0.75 and grouped.intervals["auc"].average[0] < 0.5
    assert "better than chance" in caplog.text and "--sequences" in caplog.text
    assert (grouped.choice.groups, grouped.choice.images) == (24, 240)
    assert training.Run.load(tmp_path / "b").intervals == grouped.intervals


@pytest.mark.parametrize(
    ("flags", "count"),
    [
        (["--sizes", "8", "--groups", r"(critical|normal)/"], "2 groups"),
        (["--size", "8", "--epochs", "2", "--groups", r"(burst\d+)"], "4 of 24 held out"),
    ],
)
def test_too_few_groups_get_a_warning_in_place_of_figures(fredi, scenery, tmp_path, flags, count):
    frames, options = scenery
    model = ["--model", "tiny", "--weights", options["weights"], "--heads-only"]
    done = fredi("train", frames, "--out", tmp_path, *model, *flags)
    assert done.status == 0 and f"Too few groups to judge by: {count}" in done.err
    assert "AUC" not in done.out and "Cross-validated" not in done.out


def test_a_model_at_chance_is_warned_of_with_few_groups_too(tmp_path, caplog):
    for number in range(120):  # both classes get the same kind of picture
        (folder := tmp_path / "data" / ("cats", "dogs")[number % 2]).mkdir(
            exist_ok=True, parents=True
        )
        tiny.picture("cats", number).save(folder / f"site{number // 40}_{number}.png")
    model = {"model": "tiny", "weights": tiny.write_weights(tmp_path / "w.safetensors")}
    options = {"heads_only": True, "exits": "8:3", "groups": r"(site\d)"}
    run = training.train(tmp_path / "data", tmp_path / "run", **model, **options)
    assert not run.intervals and "may be no better than chance" in caplog.text


def test_validation_images_of_a_training_group_judge_nothing(tmp_path):
    tiny.write_classes(tmp_path / "data/train", 10)
    tiny.write_classes(tmp_path / "data/val", 10, first=7)  # numbers 7 to 9 are in both
    options = tiny.OPTIONS | {"epochs": 1, "groups": r"(\d+)\.png"}
    corpus = training.train(tmp_path / "data", tmp_path / "run", **options)._record.corpus
    assert (corpus.validation_images, corpus.validation_groups) == (14, 7)


@pytest.mark.slow
def test_a_run_does_not_resume_with_other_groups(tmp_path):
    labels = tiny.write_sequences(tmp_path / "frames", count=4)
    options = tiny.OPTIONS | {"labels": labels, "epochs": 1}
    training.train(labels.parent, tmp_path / "run", **options)
    labels.write_text(labels.read_text().replace(",site1,", ",site0,"))
    with pytest.raises(fj.InputError, match="other groups"):
        training.train(labels.parent, tmp_path / "run", resume=True, **options | {"epochs": 2})


@pytest.mark.slow
def test_a_run_of_an_earlier_version_resumes_with_its_split_by_image(tmp_path):
    labels = tiny.write_sequences(tmp_path / "frames", count=4)
    options = tiny.OPTIONS | {"labels": labels, "epochs": 1}
    training.train(labels.parent, tmp_path / "run", groups="none", sequences="none", **options)
    shutil.copytree(tmp_path / "run", tmp_path / "old")
    stored, version_2 = (
        json.loads((x / "run.json").read_text()) for x in (tmp_path / "old", FORMATS / "run_v2")
    )
    stored["recipe"] = {name: stored["recipe"][name] for name in version_2["recipe"]}
    (tmp_path / "old/run.json").write_text(json.dumps(stored | {"format_version": 2}))
    for name in ("run", "old"):
        training.train(labels.parent, tmp_path / name, resume=True, **options | {"epochs": 2})
    np.testing.assert_equal(tiny.weights_of(tmp_path / "old"), tiny.weights_of(tmp_path / "run"))
