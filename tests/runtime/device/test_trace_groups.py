"""Groups, sequences and times in traces, and an accuracy that is honest about training's groups."""

import shutil

import numpy as np
import pytest
from PIL import Image

import fredi_jax as fj
from fredi_jax import runtime, training
from support import tiny, videos


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def gate(change_run, tmp_path_factory):
    return runtime.export(change_run, tmp_path_factory.mktemp("gate") / "gate.onnx").path


def traced(fredi, gate, labels, *options):
    return fredi("traces", gate, labels.parent, "--labels", labels, "--out", "t.npz", *options)


def test_sites_of_training_are_told_from_new_ones(fredi, change_run, gate, tmp_path):
    trained = change_run._record.corpus.groups[0]
    labels = tiny.write_sequences(tmp_path / "more", [int(trained[4:]), 10, 11, 12, 13], clips=1)
    outcome = traced(fredi, gate, labels, "--json")
    report, traces = outcome.json, fj.Traces.load("t.npz")
    assert "16 of these 80 images belong to groups that the run was trained on" in outcome.err
    for name, group, sequence, time in zip(
        traces.names, traces.groups, traces.sequences, traces.times, strict=True
    ):
        assert name == f"{sequence}/{time / 60:02.0f}.png" and sequence == f"{group}/clip0"
    right, old = (traces.margins > 0) == traces.labels[:, None], traces.groups == trained
    assert (report["groups"], report["groups_in_training"]) == (5, 1)
    np.testing.assert_allclose(report["accuracy_in_training"], right[old].mean(0))
    np.testing.assert_allclose(report["accuracy_in_new_groups"], right[~old].mean(0))
    assert all(low < 0.9 for low, _ in report["accuracy_interval"])  # from four sites alone
    assert "in new groups" in traced(fredi, gate, labels).out


def test_the_runs_own_corpus_gets_no_figure_for_new_groups(fredi, change_run, gate):
    labels = change_run.path.parent / "frames/labels.csv"
    assert "says nothing of a new one" in traced(fredi, gate, labels, "--split", "train").out
    held_out = traced(fredi, gate, labels, "--split", "val").out
    assert "trained on none of them" in held_out and "Too few" in held_out
    names = fj.Traces.load("t.npz").names.tolist()
    report = traced(fredi, gate, labels, "--split", "val", "--groups", "sequence", "--json").json
    assert fj.Traces.load("t.npz").names.tolist() == names and report["groups"] == 2
    assert traced(fredi, gate, labels, "--json").json["groups_in_training"] == 4


def test_other_groups_do_not_hide_the_sites_of_training(fredi, change_run, gate, tmp_path):
    trained = change_run._record.corpus.groups[0]
    labels = tiny.write_sequences(tmp_path / "more", [int(trained[4:]), 10], clips=3, count=4)
    report = traced(fredi, gate, labels, "--groups", "sequence", "--json").json
    assert (report["groups"], report["groups_in_training"]) == (6, 3)


def test_twins_of_training_images_are_found_in_the_test_split(run, tmp_path, caplog):
    for seed in range(12):
        for number, frame in enumerate(videos.burst(seed, 6)):
            split = "test" if seed >= 9 or (seed < 2 and number < 2) else "train"
            folder = tmp_path / "data" / split / ("cats", "dogs")[number % 2]
            folder.mkdir(parents=True, exist_ok=True)
            Image.fromarray(frame).save(folder / f"{seed}-{number}.png")
    weights = {"model": "tiny", "weights": run.path / "model.safetensors", "heads_only": True}
    bursts = training.train("data", "run", exits="8:3", **weights)
    traces = runtime.extract_traces(bursts, "data")
    seeds = [int(name.rpartition("/")[2].partition("-")[0]) for name in traces.names]
    assert len(set(zip(seeds, traces.groups, strict=True))) == len(set(traces.groups)) == 5
    familiar = np.isin(traces.groups, traces.provenance["groups_in_training"])
    assert familiar.tolist() == [seed < 2 for seed in seeds] and "4 of these 22" in caplog.text
    elsewhere = runtime.extract_traces(bursts, shutil.copytree("data/test", "elsewhere"))
    assert elsewhere.provenance["groups_in_training"] is None
    assert runtime.extract_traces(bursts, "data", groups="none").groups is None
