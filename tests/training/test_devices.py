"""Four simulated devices, and two real processes on loopback, against one device."""

import shutil
import signal

import numpy as np
import pytest

from fredi_jax import InputError, training
from fredi_jax.training._fitting import checkpoints, mesh
from fredi_jax.training._fitting.step import Learner
from support import tiny

FLAGS = [*tiny.FLAGS, "--augment", "--schedule=one-cycle"]


def assert_close_runs(folder, run):
    found, expected = training.Run.load(folder), tiny.weights_of(run.path)
    for ours, single in zip(found._record.history, run._record.history, strict=True):
        assert ours.loss == pytest.approx(single.loss, rel=1e-4)
    for key, tensor in tiny.weights_of(folder).items():
        np.testing.assert_allclose(tensor, expected[key], atol=1e-3, err_msg=key)


@pytest.mark.slow
def test_four_devices_agree_with_one_which_opens_their_checkpoint(run, images, tmp_path):
    with tiny.start("train", images, "--out", tmp_path / "four", *FLAGS, devices=4) as process:
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert_close_runs(tmp_path / "four", run)
    like = Learner(run.model, run.recipe, 1).start()
    four, one = (checkpoints.restore(f, 3, like) for f in (tmp_path / "four", run.path))
    for path, value in one.parameters.items():
        np.testing.assert_allclose(four.parameters[path], value, atol=1e-3)


@pytest.mark.slow
def test_when_one_of_two_processes_dies_the_other_fails_and_the_run_resumes(
    run, images, tmp_path, pair
):
    # Only process 0 writes, so the other's --out stays empty and needs no shared disk.
    arguments = [["train", images, "--out", tmp_path / rank, "--resume", *FLAGS] for rank in "01"]
    writer, other = pair(*arguments)
    assert any(line.startswith("Epoch 1/") for line in other.stderr)
    other.kill()
    errors = writer.communicate(timeout=600)[1]
    assert writer.returncode > 0 and "Traceback" not in errors, errors
    assert len(training.Run.load(tmp_path / "0").history) < 3
    shutil.copytree(tmp_path / "0", tmp_path / "alone")

    processes = pair(*arguments)
    (table, errors), (silence, _) = (process.communicate(timeout=600) for process in processes)
    assert [process.returncode for process in processes] == [0, 0], errors
    assert "validation accuracy" in table and "validation accuracy" not in silence
    assert not (tmp_path / "1").exists()
    assert_close_runs(tmp_path / "0", run)
    assert_close_runs(training.train(images, tmp_path / "alone", resume=True).path, run)


@pytest.mark.slow
def test_sigterm_ends_a_job_and_it_resumes(run, images, tmp_path, pair):
    processes = pair(*(["train", images, "--out", tmp_path / rank, *FLAGS] for rank in "01"))
    assert any(line.startswith("Epoch 1/") for line in processes[0].stderr)
    for process in processes:
        process.terminate()
    assert [process.wait(timeout=5) for process in processes] == [-signal.SIGTERM] * 2
    assert_close_runs(training.train(images, tmp_path / "0", resume=True).path, run)


def test_a_batch_must_divide_over_the_devices(monkeypatch):
    monkeypatch.setattr("jax.device_count", lambda: 3)
    with pytest.raises(InputError, match="such as 66"):
        mesh.check_batch_size(64)
