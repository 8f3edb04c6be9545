"""The change view and the peak head: their formulas, their fit, and the choice among them."""

import errno
import shutil
from pathlib import Path
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pytest
from PIL import Image
from scipy.special import logsumexp

import fredi_jax as fj
from fredi_jax import training
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax._traces.files.sense import auc
from fredi_jax.models import _change as change
from fredi_jax.models._layers import Head
from fredi_jax.training import _views
from fredi_jax.training._choice import linear, peak
from fredi_jax.training._views import frame_shape, in_view
from support import own, tiny

FORMATS = Path(__file__).parents[1] / "formats"


def seen(frames):
    background = change.no_background(len(frames[0]))
    for frame in frames:
        shown, background = change.see_change(frame, background)
        yield shown


def test_the_change_is_against_a_weighted_mean_of_the_frames_before():
    frames = np.random.default_rng(0).integers(0, 60, (6, 8, 8, 3), np.uint8)
    frames[0] = 0  # a black frame is a background too
    first, *_, last = seen(frames)
    weights = (1 - change.RATE) ** np.arange(4, -1, -1) * [1, *[change.RATE] * 4]
    difference = frames[-1] - np.tensordot(weights, frames[:-1], 1)
    expected = (128 + change.GAIN * (difference - difference.mean((0, 1)))).clip(0, 255)
    assert (first == 128).all() and np.abs(last - expected).max() <= 0.501


def test_a_change_of_light_over_the_whole_frame_shows_nothing():
    frame = np.random.default_rng(0).integers(0, 200, (8, 8, 3), np.uint8)
    assert (list(seen([frame, frame + np.uint8([30, 10, 0])]))[1] == 128).all()


def test_what_starts_the_background_again():
    stream = [
        ((4, 3), "a", 0, True),
        ((4, 3), "a", 60, False),
        ((4, 3), "a", 360, False),  # a few frames are lost
        ((4, 3), "a", 9000, True),
        ((4, 3), "a", 9060, False),
        ((4, 3), "a", 100, True),
        ((8, 6), "a", 160, True),
        ((8, 6), "b", 0.00, True),
        ((8, 6), "b", 0.04, False),
        ((8, 6), "b", 2.00, False),  # a stall of a live camera
        ((8, 6), "b", None, False),
        ((8, 6), "c", 0, True),
        ((8, 6), "c", 86400, True),  # a lone frame, or one a day
        ((8, 6), "c", 172800, False),
    ]
    continuity = change.Continuity()
    assert [continuity.breaks(*frame[:3]) for frame in stream] == [frame[3] for frame in stream]


def test_frames_that_are_not_kept_still_feed_the_background(tmp_path):
    labels = tiny.write_sequences(tmp_path, sites=range(2), clips=1)
    images = open_splits(tmp_path, Reading(labels))["all"]
    expected = [x for site in (0, 1) for x in seen([x for x, _ in tiny.frames(site, 0)])]
    kept = [3, 12, 16, 30]
    shown = in_view(images, "change", 24, kept).take([1, 2, 3])
    np.testing.assert_equal(shown.pixels(range(3), 24), np.array(expected)[kept[1:]])


def test_the_peak_is_the_log_of_the_mean_of_the_exponentials():
    random, head = np.random.default_rng(0), Head(5, "peak")
    values = {name: random.normal(size=x.shape) for name, x in head.tensors().items()}
    for name, variable in head.tensors().items():
        variable.set_value(jnp.asarray(values[name]))
    maps = 100 * random.normal(size=(3, 4, 2, 5))  # exp would overflow
    scores = maps @ np.diff(values["weight"])[:, 0]
    expected = values["scale"] * logsumexp(scores, (1, 2), 1 / 8) + np.diff(values["bias"])
    np.testing.assert_allclose(np.diff(head.logits(jnp.asarray(maps)))[:, 0], expected, 1e-4)


def test_a_peak_head_finds_the_one_place_that_a_mean_head_dilutes():
    random, labels = np.random.default_rng(0), np.arange(400) % 2
    maps, fold = random.normal(size=(400, 100, 8)), np.arange(400) // 100
    maps[labels == 1, random.integers(0, 100, 200), 3] += 6
    head, left_out = peak.fit(maps, labels, fold, seed=0)
    assert auc(left_out, labels == 1) > 0.97 and head.weights.argmax() == 3
    assert auc(linear.ridge(maps.mean(1), labels, fold)[1], labels == 1) < 0.75
    np.testing.assert_allclose(head.peak(maps), left_out, atol=1)


def test_a_peak_head_is_not_scored_on_folds_that_it_learned():
    random, group = np.random.default_rng(0), np.arange(400) // 10
    maps = random.normal(size=(40, 1, 64))[group] + 0.1 * random.normal(size=(400, 4, 64))
    head, left_out = peak.fit(maps, group % 2, group // 8, seed=0)
    assert auc(head.peak(maps), group % 2 == 1) > 0.99 and auc(left_out, group % 2 == 1) < 0.7


def auc_at_a_new_site(run, folder):
    labels = tiny.write_sequences(folder / "new", sites=[8, 9])
    traces = training.extract_traces(run, labels.parent, labels=labels)
    return auc(traces.margins[:, -1], traces.labels == 1)


def test_auto_chooses_the_change_and_says_why(fredi, tmp_path):
    labels, weights = tiny.write_sequences(tmp_path / "frames"), tmp_path / "w.safetensors"
    model = ["--model", "tiny", "--weights", tiny.write_weights(weights), "--heads-only"]
    flags = ["--labels", labels, "--out", tmp_path / "run", "--sizes", "24"]
    done = fredi("train", labels.parent, *model, *flags)
    assert "picture, peak" in done.out and "Chose --view change" in done.out
    assert "5 held-out groups, by column site" in done.out and "chance" not in done.err
    run = training.Run.load(tmp_path / "run")
    assert run.view == "change" and auc_at_a_new_site(run, tmp_path) > 0.95
    network = fj.models.macs(run.model, 24)
    assert (run.macs - network == change.background_macs(24)).all()
    again = fredi("train", labels.parent, *flags, "--resume", "--json").json
    assert len(again["tried"]) == 4 and again["intervals"]["auc"]["average"][1] > 0.95


@pytest.mark.parametrize("heads_only", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_of_two_sites_the_other_one_chooses_the_view(tmp_path, heads_only):
    """One site's critical clips were shot in brighter light, and the other's in dimmer."""
    for site, clip in np.ndindex(2, 4):
        for number, (pixels, critical) in enumerate(tiny.frames(site, clip, 24)):
            kind = "critical" if critical else "normal"
            (folder := tmp_path / f"data/{kind}/site{site}/{kind}{clip}").mkdir(
                parents=True, exist_ok=True
            )
            Image.fromarray(pixels + np.uint8(50 * (critical == site))).save(
                folder / f"{number}.png"
            )
    options = {"model": "tiny", "weights": tiny.write_weights(tmp_path / "w.safetensors")}
    options |= {"groups": r"(site\d)", "sequences": "folder", "heads_only": heads_only}
    run = training.train(tmp_path / "data", tmp_path / "run", sizes=24, epochs=1, **options)
    assert (run.view, run.choice.judged_on) == ("change", "validation")


def test_large_arrays_wait_in_a_file_and_a_full_disk_is_named(monkeypatch):
    monkeypatch.setattr(_views, "_IN_MEMORY_BYTES", 100)
    array = _views.spooled((50, 3), np.float16)
    array[-1] = 7
    assert isinstance(array.base, np.memmap) and array[-1].tolist() == [7, 7, 7]
    full = mock.Mock(side_effect=OSError(errno.ENOSPC, "No space left on device"))
    monkeypatch.setattr("os.posix_fallocate", full, raising=False)
    with pytest.raises(fj.InputError, match=r"no room for 2\.0 GB .* TMPDIR"):
        _views.spooled((1000, 10**6), np.float16)


def test_the_stored_peak_heads_give_the_margins_that_were_judged(tmp_path):
    run = training.Run.load(tiny.change_run(tmp_path).path)
    frames = tmp_path / "frames"
    traces = training.extract_traces(run, frames, labels=frames / "labels.csv", split="val")
    assert [head.pooling for head in run.model.heads] == ["peak"] * 3
    assert ((traces.margins[:, -1] > 0) == traces.labels).mean() >= 0.95
    assert run.model.heads[0].scale[0] != 1


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"size": 24}, {"sizes": 24, "view": "auto"}])
def test_a_whole_network_of_ones_own_learns_the_change_and_resumes(tmp_path, options):
    labels = tiny.write_sequences(tmp_path / "frames")
    recipe = {"model": own.own, "view": "change", "pooling": "peak", "labels": labels}
    recipe |= {"batch_size": 16, "learning_rate": 0.03} | options
    whole = training.train(labels.parent, tmp_path / "whole", epochs=4, **recipe)
    training.train(labels.parent, tmp_path / "broken", epochs=2, **recipe)
    resumed = training.train(labels.parent, tmp_path / "broken", epochs=4, resume=True, **recipe)
    np.testing.assert_equal(tiny.weights_of(resumed.path), tiny.weights_of(whole.path))
    opened = training.Run.load(resumed.path, model=own.own)
    assert (opened.view, opened.pooling) == ("change", "peak")
    assert auc_at_a_new_site(opened, tmp_path) > 0.9


def test_the_usual_shape_of_a_frame_is_that_of_most_sequences(tmp_path):
    for clip, size in enumerate([(8, 6), (12, 10), (12, 10)]):
        (folder := tmp_path / "clear" / str(clip)).mkdir(parents=True)
        for number in range(5 - clip):
            Image.new("RGB", size, (number, clip, 0)).save(folder / f"{number}.png")
    [frames] = open_splits(tmp_path, Reading(sequences="folder")).values()
    assert frame_shape(frames) == (10, 12)
    assert frame_shape(*open_splits(tmp_path).values()) is None


def test_the_change_view_needs_sequences(images, tmp_path):
    with pytest.raises(fj.InputError, match="--sequences"):
        training.train(images, tmp_path / "run", view="change", **tiny.OPTIONS)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("version", "interval_s"), [(3, None), (4, 60)])
def test_the_kept_runs_in_the_change_view_open(tmp_path, version, interval_s):
    run = training.Run.load(shutil.copytree(FORMATS / f"run_v{version}", tmp_path / "run"))
    assert run._record.corpus.frame_interval_s == interval_s
    assert (run.view, run.pooling, run.choice.groups) == ("change", "peak", 5)
    assert auc_at_a_new_site(run, tmp_path) > 0.95
