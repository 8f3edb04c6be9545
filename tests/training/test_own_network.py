"""A user's network of ordinary Flax layers gets all that a built-in one gets."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from fredi_jax import Traces, models, runtime, training
from support import own, tiny

OPTIONS = tiny.OPTIONS | {"model": own.own}


@pytest.fixture(scope="module")
def trained(images, tmp_path_factory):
    return training.train(images, tmp_path_factory.mktemp("own"), **OPTIONS)


def test_macs_are_those_counted_on_paper():
    first = 4 * 4 * (3 * 3 * 3) * 4 + 4 * 2  # places × inputs of a filter × filters, and the head
    second = 2 * 2 * (3 * 3 * 4) * 6 + 6 * 2
    assert models.macs(models.build(own.own), size=8).tolist() == [first, first + second]


def test_it_learns_and_its_traces_repeat(trained, images):
    assert trained.accuracy[-1] >= 0.75
    opened = training.Run.load(trained.path, model=own.own)
    first, second = (training.extract_traces(run, images) for run in (trained, opened))
    np.testing.assert_array_equal(first.margins, second.margins)
    screening = runtime.screen(opened, images, 0.0, 0.0, margins=True, split="test")
    assert screening.critical.tolist() == (first.margins[:, 0] > 0).tolist()


def test_a_resumed_run_has_the_same_dropout_and_statistics(trained, images, tmp_path, monkeypatch):
    training.train(images, tmp_path, **OPTIONS | {"epochs": 1})
    training.train(images, tmp_path, resume=True, model=own.own, epochs=3)
    resumed, whole = tiny.weights_of(tmp_path), tiny.weights_of(trained.path)
    assert any("mean" in name and values.any() for name, values in whole.items())
    np.testing.assert_equal(resumed, whole)


def test_opening_a_run_executes_no_code(fredi, trained, images, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own.py").write_text("open('executed', 'w').close()")
    for command in (
        ["traces", trained.path, images, "--out", "t.npz"],
        ["screen", trained.path, images, "--thresholds", 0.2, 0.8],
        ["export", trained.path, "--out", "gate.onnx"],
        ["train", images, "--out", trained.path, "--resume"],
    ):
        refused = fredi(*command)
        assert refused.status == 2 and "--model own.py:own" in refused.err
    assert not Path("executed").exists()
    shutil.copy(own.__file__, "own.py")
    assert (
        fredi("traces", trained.path, images, "--out", "t.npz", "--model", "own.py:own").status == 0
    )
    assert Traces.load("t.npz").macs.tolist() == trained.macs.tolist()


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "there is no file"),
        ("def nets(rngs): ...", "Did you mean 'nets'"),
        ("import nothing_of_this_name", "ModuleNotFoundError at line 1"),
        ("net = 3", "not a function"),
        ("def net(rngs): return 1 / 0", "ZeroDivisionError at line 1"),
        ("def net(rngs): return nnx.Linear(3, 3, rngs=rngs)", "returned a Linear"),
        ("def net(rngs): return [nnx.relu]", "stage 1 is a"),
        ("def net(rngs): return [nnx.Linear(5, 3, rngs=rngs)]", "stage 1, given [2, 8, 8, 3]"),
        ("def net(rngs): return [nnx.Sequential(lambda x: x.mean(1))]", "returned [2, 8, 3]"),
    ],
)
def test_a_bad_builder_is_explained(fredi, images, tmp_path, source, message):
    if source:
        (tmp_path / "nets.py").write_text(f"{source}\nfrom flax import nnx")
    model = f"{tmp_path / 'nets.py'}:net"
    refused = fredi("train", images, "--out", tmp_path / "run", "--size", 8, "--model", model)
    assert refused.status == 2 and message in refused.err and not (tmp_path / "run").exists()
