"""Heads on a frozen backbone, and the traces of a run."""

import shutil

import numpy as np
import pytest
from PIL import Image

from fredi_jax import InputError, training
from fredi_jax._traces.traces import Traces
from support import reference, tiny

CLASSES = ("birds", "cats", "dogs")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("heads")
    tiny.write_corpus(folder / "data", CLASSES)
    tiny.write_weights(folder / "w.safetensors")
    return folder


@pytest.fixture(scope="module")
def heads_options(folder):
    critical = ["Dogs", "birds"]
    return tiny.OPTIONS | {
        "heads_only": True,
        "weights": folder / "w.safetensors",
        "critical": critical,
    }


@pytest.fixture(scope="module")
def heads(folder, heads_options):
    return training.train(folder / "data", folder / "run", **heads_options)


def test_only_the_heads_change(heads, folder):
    import safetensors.numpy

    start, end = safetensors.numpy.load_file(folder / "w.safetensors"), tiny.weights_of(heads.path)
    assert {key for key in start if not np.array_equal(start[key], end[key])} == {
        f"exits.{exit}.{part}" for exit in range(3) for part in ("weight", "bias")
    }


def test_the_stored_heads_give_the_validation_results_of_their_epochs(heads, folder):
    traces = training.extract_traces(heads.path, folder / "data", split="valid")
    losses = np.logaddexp(0, traces.margins * (1 - 2 * traces.labels[:, None].astype(int))).mean(0)
    history = np.genfromtxt(heads.path / "history.csv", delimiter=",", names=True)
    kept = [history[f"validation_loss_{e + 1}"][k - 1] for e, k in enumerate(heads.kept_epochs)]
    np.testing.assert_allclose(losses, kept, rtol=1e-3)


def test_traces_are_the_models_logits_with_names_and_classes(heads, folder):
    traces = training.extract_traces(heads, folder / "data")
    assert list(traces.classes) == [kind for kind in CLASSES for _ in range(5)]
    assert traces.labels.tolist() == [1] * 5 + [0] * 5 + [1] * 5
    files = [Image.open(folder / "data" / name) for name in traces.names]
    pixels = np.stack([file.resize((8, 8), Image.Resampling.BILINEAR) for file in files])
    logits = reference.logits(heads.model, pixels)
    np.testing.assert_allclose(traces.margins, logits[..., 1] - logits[..., 0], atol=1e-4)
    assert traces.macs.tolist() == heads.macs.tolist()
    assert traces.provenance["recipe"]["weights"] == "w.safetensors"


def test_more_epochs_after_a_move_equal_one_longer_run(heads, folder, heads_options, tmp_path):
    weights = shutil.copy(folder / "w.safetensors", tmp_path)
    shorter = heads_options | {"epochs": 1, "weights": weights}
    training.train(folder / "data", tmp_path / "a", **shorter)
    (tmp_path / "w.safetensors").unlink()
    zipped = shutil.make_archive(tmp_path / "data", "zip", folder / "data")
    training.train(zipped, (tmp_path / "a").rename(tmp_path / "b"), resume=True, epochs=3)
    np.testing.assert_equal(tiny.weights_of(tmp_path / "b"), tiny.weights_of(heads.path))


def test_traces_of_the_training_images_come_with_a_warning(heads, folder, caplog):
    assert training.extract_traces(heads, folder / "data/test").events == 15
    assert not caplog.messages
    assert training.extract_traces(heads, folder / "data/train").events == 63
    assert "--split val" in caplog.text


def test_traces_need_both_kinds_of_event(heads, tmp_path):
    with pytest.raises(InputError, match="critical classes are birds, dogs"):
        training.extract_traces(heads, tiny.write_classes(tmp_path, 1, ["cats", "mice"]))


@pytest.mark.parametrize(
    ("name", "exits", "accuracy"), [("mobilenet_v2", 18, 0.975), ("shufflenet_v2", 9, 0.88)]
)
def test_bundled_traces(name, exits, accuracy):
    traces = Traces.load(name)
    assert (traces.events, traces.exits, traces.labels.sum()) == (2000, exits, 1000)
    assert ((traces.margins[:, -1] > 0) == traces.labels).mean() >= accuracy
    assert traces.provenance["recipe"]["model"] == name


@pytest.mark.slow
def test_the_real_corpus_gives_accurate_heads(corpus, tmp_path):
    import zipfile

    with zipfile.ZipFile(corpus / "cats_dogs.zip") as archive:
        archive.extractall(tmp_path / "data", archive.namelist()[::20])
    weights = corpus / "mobilenet_v2_imagenet.safetensors"
    options = {"heads_only": True, "weights": weights, "size": 128, "epochs": 5}
    run = training.train(tmp_path / "data", tmp_path / "run", **options)
    traces = training.extract_traces(run, tmp_path / "data")
    assert ((traces.margins[:, -1] > 0) == traces.labels).mean() > 0.85
