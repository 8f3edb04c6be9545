"""`fredi train` and `fredi traces`."""

import inspect

import pytest

from fredi_jax import training
from fredi_jax._traces.traces import Traces
from fredi_jax.cli import _train
from fredi_jax.cli._groups import with_groups
from support import tiny


@pytest.fixture(autouse=True)
def _workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tiny.write_corpus(tmp_path / "data")
    with tiny.registered():
        yield


def test_from_images_to_traces_with_relative_paths(fredi, tmp_path):
    weights = tiny.write_weights("w.safetensors")
    options = ["--weights", weights, "--critical", "cats", "--exit-weights", "1,1,2", "--json"]
    trained = fredi("train", "data", "--out", "runs/a", *tiny.FLAGS, *options)
    assert trained.status == 0 and trained.err.count("Epoch 3/3") == 1
    assert trained.json["recipe"]["exit_weights"] == [1, 1, 2]
    assert [(exit["size"], exit["stage"]) for exit in trained.json["exits"]] == [
        (8, 1),
        (8, 2),
        (8, 3),
    ]

    (tmp_path / "runs/a").rename(tmp_path / "moved")
    again = fredi("train", "data", "--out", "moved", "--resume")
    assert "already finished" in again.err and "kept epoch" in again.out

    report = fredi("traces", "moved", "data", "--out", "new/t.npz", "--json").json
    traces = Traces.load("new/t.npz")
    assert (report["events"], report["critical"]) == (traces.events, 5) == (10, 5)
    assert (traces.names[0], traces.labels[0]) == ("test/cats/100.png", 1)
    assert "Wrote 38 events" in fredi("traces", "moved", "data", "--out=t.npz", "--split=train").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train nowhere --out run", "no such folder"),
        ("train data --out run --exit-weights a,b", "expected numbers"),
        ("train data --out data/test/cats/100.png", "this is a file"),
        ("traces data data --out t.npz", "this is no run"),
        ("traces run data --out t.csv", ".npz"),
    ],
)
def test_bad_input_is_one_line_and_status_2(fredi, arguments, message):
    outcome = fredi(*arguments.split())
    assert outcome.status == 2 and message in outcome.err and outcome.err.count("\n") == 1


def test_the_help_shows_the_recipes_defaults():
    shown = inspect.signature(with_groups(_train.command)).parameters
    for name, default in training.Recipe():
        assert shown[name].default == (None if default == () else default)
