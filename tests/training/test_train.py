"""Training: what it learns, what it refuses, and what survives a break."""

import errno
import json
import shutil

import jax
import numpy as np
import pytest
from scipy.special import log_softmax

from fredi_jax import InputError, training
from fredi_jax.models import _tensors as tensors
from fredi_jax.models._registry import build
from fredi_jax.training import _scores
from fredi_jax.training._fitting import checkpoints, loop, mesh
from fredi_jax.training._fitting import step as _step
from fredi_jax.training._fitting.step import Learner
from fredi_jax.training._runs import history as _history
from fredi_jax.training._runs import record as _record
from support import reference, tiny


def assert_same_run(folder, run):
    np.testing.assert_equal(tiny.weights_of(folder), tiny.weights_of(run.path))
    for name in ("run.json", "history.csv"):
        assert (folder / name).read_text() == (run.path / name).read_text()


def test_the_defaults_are_the_papers():
    recipe = training.Recipe()
    assert (recipe.size, recipe.epochs, recipe.batch_size) == (224, 30, 64)
    assert (recipe.learning_rate, recipe.weight_decay, recipe.exit_weights) == (1e-3, 1e-4, None)


def test_all_exits_learn_and_the_folder_is_complete(run):
    history = np.genfromtxt(run.path / "history.csv", delimiter=",", names=True)
    assert history["loss"][-1] < 0.8 * history["loss"][0]
    np.testing.assert_allclose(history["accuracy_3"], run.history[:, 2])
    start, end = tensors.state_dict(build("tiny")), tiny.weights_of(run.path)
    assert not any(np.array_equal(start[key], end[key]) for key in start)
    assert (run.path / "accuracy.png").read_bytes().startswith(b"\x89PNG")
    assert [path.name for path in (run.path / "checkpoints").iterdir()] == ["3"]
    assert run.recipe.critical == ("dogs",)


def test_the_final_exit_chooses_the_epoch_unless_the_heads_are_independent():
    results = [([0.9, 0.7], [1, 1]), ([0.6, 0.8], [1, 2]), ([0.5, 0.8], [1, 1]), ([0, 0], [0, 0])]
    history = [_scores.Epoch(loss=0, accuracy=a, validation_loss=b) for a, b in results]
    assert _scores.kept_epochs(history, heads_only=False) == [3, 3]
    assert _scores.kept_epochs(history, heads_only=True) == [1, 3]


def test_every_image_counts_once_in_an_epoch():
    order = np.random.default_rng(0).permutation(19)
    batches = jax.device_get(list(mesh.batches(lambda _, indices: indices, order, 8)))
    assert [len(batch) for batch, _ in batches] == [8, 8, 8]
    assert np.concatenate([batch[real] for batch, real in batches]).tolist() == order.tolist()


@pytest.mark.parametrize(("bfloat16", "tolerance"), [(False, 1e-5), (True, 0.02)])
def test_the_loss_is_the_weighted_cross_entropy_of_the_real_images(bfloat16, tolerance):
    model, pixels = reference.seeded("tiny"), reference.pixels(8, count=4)
    labels, real = np.array([0, 1, 1, 0]), np.array([True, True, True, False])
    recipe = training.Recipe(exit_weights=np.array([3, 1, 0]), bfloat16=bfloat16, weight_decay=0)
    learner = Learner(model, recipe, steps=1)
    before = learner.start()
    after, loss = learner.step(before, pixels, labels, real)
    logits = jax.jit(lambda state: learner.network(state)(pixels, training=True))(before)
    losses = -log_softmax(logits, axis=2)[np.arange(4), :, labels]
    assert loss == pytest.approx((losses[:3] @ [0.75, 0.25, 0]).sum(), rel=tolerance)
    np.testing.assert_array_equal(
        *(state.parameters["heads.2.kernel"] for state in (before, after))
    )
    assert {x.dtype.name for x in jax.tree.leaves(after[:2])} == {"float32"}


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("constant", [1, 1, 1, 1]),
        ("cosine", [1, 0.794, 0.273, 0]),
        ("one-cycle", [0.04, 1, 0.5, 0]),
    ],
)
def test_schedules(schedule, expected):
    rates = _step.learning_rates(training.Recipe(schedule=schedule, learning_rate=1), 100)
    np.testing.assert_allclose([rates(step) for step in (0, 30, 65, 100)], expected, atol=1e-3)


def test_the_train_step_lowers_for_cuda():
    learner = Learner(build("shufflenet_v2"), training.Recipe(bfloat16=True), steps=10)
    batch = np.zeros((2, 32, 32, 3), np.uint8), np.zeros(2, np.int32), np.ones(2, bool)
    exported = jax.export.export(learner.step, platforms=["cuda"])(learner.start(), *batch)
    assert exported.platforms == ("cuda",)
    assert "feature_group_count = 116" in exported.mlir_module()


def test_a_break_after_any_write_resumes_to_the_same_run(run, images, options, tmp_path):
    """Each attempt is cut off one write further on than the last, beginning in epoch 2."""

    def break_after(module, name, patch):
        write = getattr(module, name)

        def breaking(*arguments):
            write(*arguments)
            if (tmp_path / "checkpoints/2").exists():
                raise KeyboardInterrupt

        patch.setattr(module, name, breaking)

    for place in [(checkpoints, "save"), (_history, "write_table"), (checkpoints, "keep_only")]:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
            break_after(*place, patch)
            training.train(images, tmp_path, resume=True, **options)
    assert len(training.Run.load(tmp_path).history) == 2
    training.train(images, tmp_path, resume=True)
    assert_same_run(tmp_path, run)


def test_a_killed_process_resumes_to_the_same_run(run, images, tmp_path):
    flags = [*tiny.FLAGS, "--augment", "--schedule=one-cycle"]
    with tiny.start("train", images, "--out", tmp_path, *flags) as process:
        assert any(line.startswith("Epoch 1/") for line in process.stderr)
        process.kill()
    training.train(images, tmp_path, resume=True)
    assert_same_run(tmp_path, run)
    assert not list(tmp_path.rglob(".partial-*"))


def test_a_nan_loss_stops_and_keeps_the_last_good_checkpoint(images, tmp_path, monkeypatch):
    descend = loop._descend

    def poisoned(learner, state, batches):
        if (tmp_path / "checkpoints/1").exists():
            state.parameters["heads.0.bias"] *= np.nan
        return descend(learner, state, batches)

    monkeypatch.setattr(loop, "_descend", poisoned)
    with pytest.raises(InputError, match=r"NaN or infinite in epoch 2.*epoch 1 is kept"):
        training.train(images, tmp_path, **tiny.OPTIONS)
    like = Learner(training.Run.load(tmp_path).model, training.Recipe(), 1).start()
    kept = checkpoints.restore(tmp_path, 1, like)
    np.testing.assert_equal(kept.parameters, like.parameters)


def test_a_write_that_fails_leaves_no_half_checkpoint(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    state = {"x": np.random.default_rng(0).random(1_000_000)}
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        with pytest.raises(OSError, match="checkpoints") as failure:
            checkpoints.save(tmp_path, 1, state)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert failure.value.errno == errno.EFBIG
    assert not list((tmp_path / "checkpoints").iterdir())


def test_a_run_is_never_overwritten_or_continued_differently(run, images, options, tmp_path):
    folder = shutil.copytree(run.path, tmp_path / "moved é")
    other = tiny.write_classes(tmp_path / "other", 4)
    for data, arguments, message in [
        (images, options, "Continue it with --resume"),
        (images, {"resume": True, "size": 16}, "began with --size 8"),
        (images, {"resume": True, "epochs": 4}, "began with --epochs 3"),
        (images, {"resume": True, "critical": "cats"}, "began with --critical"),
        (other, {"resume": True}, "not the images"),
    ]:
        with pytest.raises(InputError, match=message):
            training.train(data, folder, **arguments)
    training.train(images, folder, resume=True, critical="Dogs")
    assert_same_run(folder, run)
    (folder / "run.json").unlink()
    with pytest.raises(InputError, match=r"would overwrite model\.safetensors"):
        training.train(images, folder, resume=True, **options)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"model": "mobilenetv2"}, "Did you mean 'mobilenet_v2'"),
        ({"epoch": 3}, "Did you mean 'epochs'"),
        ({"epochs": 0}, "--epochs 0"),
        ({"learning_rate": float("nan")}, "--learning-rate nan"),
        ({"schedule": "linear"}, "one-cycle"),
        ({"exit_weights": [1, 1]}, "needs 3 numbers"),
        ({"exit_weights": [0, 0, 0]}, "not all 0"),
        ({"heads_only": True}, "random backbone"),
        ({"heads_only": True, "weights": "w.pth", "augment": True}, "cannot --augment"),
        ({"weights": "gone.safetensors"}, "no such file"),
        ({"critical": ["dog"]}, "Did you mean 'dogs'"),
        ({"critical": ["cats", "dogs"]}, "at least one normal"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(images, tmp_path, bad, message):
    with pytest.raises(InputError, match=message):
        training.train(images, tmp_path / "run", **tiny.OPTIONS | bad)
    assert not (tmp_path / "run").exists()


def test_the_critical_class_is_not_guessed(tmp_path):
    data = tiny.write_classes(tmp_path / "data", 2, ["fire", "normal"])
    with pytest.raises(InputError, match=r"--critical.*fire, normal"):
        training.train(data, tmp_path / "run", **tiny.OPTIONS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": _record.FORMAT_VERSION + 1}, "reads up to version"),
        ({"corpus": None}, "damaged.*corpus: "),
        ({"history": []}, "no epoch has finished"),
    ],
)
def test_a_run_that_cannot_be_opened_says_why(run, tmp_path, change, message):
    record = json.loads((run.path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | change))
    with pytest.raises(InputError, match=message):
        training.Run.load(tmp_path)
