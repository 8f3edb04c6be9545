"""Screenings, edge classifiers and their run, on disk."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

from fredi_jax import InputError, runtime, training
from fredi_jax.runtime import EdgeClassifier, Screening
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.training import Run
from support import tiny

FORMATS = Path(__file__).parents[1] / "formats"


def test_a_classifier_opens_unchanged_and_only_with_its_run(run, tmp_path):
    saved = EdgeClassifier(run, head="classical", qubits=3, seed=4)
    saved.save(tmp_path / "edge.safetensors")
    opened = EdgeClassifier.load(tmp_path / "edge.safetensors", run.path)
    np.testing.assert_equal(opened.parameters, saved.parameters)
    with pytest.raises(InputError, match="Use one run"):
        EdgeClassifier.load(tmp_path / "edge.safetensors", FORMATS / "run_v1")


def test_the_kept_samples_of_version_1_open_and_work_together(images):
    run = Run.load(FORMATS / "run_v1")
    assert (run.recipe.critical, run.history.shape) == (("deer", "dogs"), (3, 3))
    screening = Screening.load(FORMATS / "screening_v1.safetensors")
    again = training.screen(run, images / "test/deer", 0, 0)
    np.testing.assert_allclose(again.margin[:2], screening.margin[2:4], atol=1e-4)
    classifier = EdgeClassifier.load(FORMATS / "edge_classifier_v1.safetensors", run)
    verdicts = classifier.predict(classifier.receive(screening))
    assert verdicts.tolist() == ["normal", "normal", "deer", "deer", "dogs", "dogs"]


def test_a_screening_keeps_the_cost_that_its_saving_is_measured_against():
    old, new = (Screening.load(FORMATS / f"screening_v{x}.safetensors") for x in (1, 2))
    assert old.full_macs == old.macs[-1] and new.full_macs < new.macs[-1]
    assert new.saving == pytest.approx(1 - new.macs[new.exit].mean() / new.full_macs)


def test_the_kept_export_of_version_1_gives_its_kept_screening(images):
    kept = Screening.load(FORMATS / "screening_v2.safetensors")
    again = training.screen(FORMATS / "export_v1.onnx", images / "test/deer")
    assert again.exit.tolist() == kept.exit.tolist() and again.full_macs == kept.full_macs
    np.testing.assert_allclose(again.margin, kept.margin, atol=1e-4)


def test_an_export_of_version_1_takes_other_thresholds(images, tmp_path):
    runtime.export(FORMATS / "export_v1.onnx", tmp_path / "g.onnx", thresholds=(0, 1))
    gate, picture = open_session((tmp_path / "g.onnx").read_bytes()), tiny.picture("deer", 200)
    critical, exit, margins, *_ = gate.run(None, {"image": np.asarray(picture)})
    assert not critical and exit == len(margins) - 1
    seen = runtime.Camera(tmp_path / "g.onnx", 0, 0).see(picture)
    assert (seen.critical, seen.place, seen.margin) == (True, None, margins[0])


@pytest.mark.parametrize("name", ["export_v2.onnx", "export_v2_stages"])
def test_the_kept_exports_of_version_2_give_the_kept_screening_of_version_3(name):
    kept = Screening.load(FORMATS / "screening_v3.safetensors")
    assert kept.times.tolist() == list(range(0, 960, 60))
    assert [(x.sequence, x.start, x.end) for x in kept.incidents] == [("site9/clip0", 540, 900)]
    again = runtime.screen(FORMATS / name, [pixels for pixels, _ in tiny.frames(9, 0)])
    assert again.exit.tolist() == kept.exit.tolist() and again.saving == kept.saving
    np.testing.assert_allclose(again.margin, kept.margin, atol=1e-3)
    np.testing.assert_allclose(again.place, kept.place, atol=1 / 6)  # one cell


def test_the_kept_run_of_version_1_resumes(images, tmp_path):
    before = Run.load(shutil.copytree(FORMATS / "run_v1", tmp_path / "run"))
    after = training.train(images, before.path, resume=True, epochs=4)
    np.testing.assert_array_equal(after.history[:3], before.history)
    assert after._record.history[3].loss < before._record.history[2].loss


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ({"screening": json.dumps({"format_version": 4})}, "screening format version 4"),
        ({"screening": json.dumps({"format_version": 1})}, "damaged"),
        ({"edge classifier": "{}"}, "holds no screening"),
    ],
)
def test_other_files_are_refused_by_name(tmp_path, metadata, message):
    safetensors.numpy.save_file({}, tmp_path / "other.safetensors", metadata)
    with pytest.raises(InputError, match=rf"other\.safetensors: .*{message}"):
        Screening.load(tmp_path / "other.safetensors")
