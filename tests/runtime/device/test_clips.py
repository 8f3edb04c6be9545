"""Short clips in class folders: their first frames, their rate, their split and their incidents."""

import logging
from collections import Counter

import jax
import numpy as np
import pytest
from flax import nnx
from PIL import Image

from fredi_jax import runtime, training
from fredi_jax.runtime.device.incidents import incidents
from fredi_jax.training._fitting import loop
from support import networks, tiny, videos

pytest.importorskip("av")
OTHER_RATE = "frames that are 0.04 s apart, but these are 0.2 s apart, so it may see too much"


def film(path, site, clip, critical, count, rate=25):
    frames = [pixels for pixels, kind in tiny.frames(site, clip, 2 * count) if kind == critical]
    return videos.write(path, frames, np.arange(count) / rate, **videos.LOSSLESS)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    """Each site has three short critical clips, and one longer normal one."""
    folder = tmp_path_factory.mktemp("clips")
    for site in range(8):
        film(folder / f"normal/{site}/all.mkv", site, 0, False, 16)
        for clip in range(3):
            film(folder / f"critical/{site}/{clip}.mkv", site, clip + 1, True, 4)
    return folder


def trained(clips, folder, **options):
    weights = tiny.write_weights(folder / "tiny.safetensors")
    recipe = {"model": "tiny", "weights": weights, "heads_only": True, "view": "change"}
    return training.train(clips, folder / "run", groups="folder", size=24, **recipe | options)


@pytest.fixture(scope="module")
def clip_run(clips, tmp_path_factory):
    return trained(clips, tmp_path_factory.mktemp("clip_run"), exits="24:3", pooling="peak")


def first_margin(run):
    camera = runtime.Camera(run, -np.inf, np.inf, margins=True)
    return camera.see(next(tiny.frames(9, 0))[0]).margin


def test_a_stream_does_not_begin_with_an_alarm(clip_run):
    """Three in four first frames are of critical clips, and all are plain grey."""
    assert first_margin(clip_run) < -1 and clip_run.auc[-1] > 0.95


@pytest.mark.slow
def test_epochs_do_not_learn_from_first_frames_either(clips, tmp_path, monkeypatch):
    taught = []
    monkeypatch.setattr(loop, "class_weights", lambda labels: taught.append(labels) or (1, 1))
    trained(clips, tmp_path, epochs=1, balance=True)
    assert taught[0].tolist() == [0, 1, 1, 1] * 3 * 7 + [0] * 16 * 7


def test_another_rate_than_that_of_training_is_warned_of(clip_run, change_run, tmp_path, caplog):
    runtime.screen(clip_run, film(tmp_path / "like.mkv", 9, 0, False, 12, rate=30), 0.5, 0.5)
    assert "apart" not in caplog.text
    runtime.screen(clip_run, film(tmp_path / "slow.mkv", 9, 0, False, 12, rate=5), 0.5, 0.5)
    assert caplog.text.count(OTHER_RATE) == 1
    camera = runtime.Camera(clip_run, 0.5, 0.5)
    for number, (frame, _) in enumerate(tiny.frames(9, 0, 30)):
        camera.see(frame, time=number / 5)
    assert caplog.text.count(OTHER_RATE) == 2
    runtime.screen(change_run, tmp_path / "slow.mkv", 0.5, 0.5)  # it saw a frame a minute
    assert "too little. Give --fps 0.0167, or train" in caplog.text


def test_a_run_screens_a_clip_without_thresholds_and_says_so(fredi, clip_run, clips):
    done = fredi("screen", clip_run.path, clips / "critical/0/0.mkv")
    assert "placeholders" in done.err and "1 incident in 1 sequence" in done.out


def test_validation_keeps_its_sites_at_another_rate(clip_run, clips):
    held_out = set(map(str, range(8))) - set(clip_run._record.corpus.groups)
    for fps, frames in {None: 28, 12.5: 14, 6.25: 7}.items():
        traces = runtime.extract_traces(clip_run, clips, split="val", fps=fps)
        assert set(traces.groups) == held_out and traces.events == frames * len(held_out)


@pytest.mark.slow
def test_a_simulation_reports_its_corpus_once(clip_run, clips, caplog):
    network = networks.tiny(server_capacity=[20, 20], events=20, traces=None)
    classifier = runtime.EdgeClassifier(clip_run, head="classical", qubits=3)
    with caplog.at_level(logging.INFO, "fredi_jax"):
        runtime.simulate(network, clip_run, clips, periods=1, classifier=classifier)
    assert "in 32 videos" in caplog.text and max(Counter(caplog.messages).values()) == 1


def test_an_incident_outlasts_a_flicker_but_not_a_gap_or_its_sequence():
    times = np.r_[np.arange(100) / 25, 3600, 3600.04, 0, 0.04]
    flagged = [10, 11, 14, 30, 70, 99, 100, 101, 102]
    critical, sequences = np.isin(range(104), flagged), ["a"] * 102 + ["b"] * 2

    def found(times):
        return [one.images for one in incidents(critical, np.zeros(104), sequences, times)]

    assert found(times) == [[10, 11, 14, 30], [70], [99], [100, 101], [102]]
    assert found(None) == [[10, 11], [14], [30], [70], [99, 100, 101], [102]]


def test_the_head_of_a_users_network_points_at_the_spot(tmp_path):
    def pooling(rngs):
        return [nnx.Sequential(lambda x: nnx.avg_pool(x, (8, 8), (8, 8)), jax.nn.relu)]

    def picture(number, cell):
        pixels = np.random.default_rng(number).integers(0, 40, (32, 32, 3), np.uint8)
        if cell is not None:
            pixels[8 * cell[0] : 8 * cell[0] + 8, 8 * cell[1] : 8 * cell[1] + 8] = 250
        return pixels

    for number in range(40):
        kind, cell = ("critical", divmod(number // 2 % 16, 4)) if number % 2 else ("normal", None)
        (tmp_path / "data" / kind).mkdir(parents=True, exist_ok=True)
        Image.fromarray(picture(number, cell)).save(tmp_path / f"data/{kind}/{number}.png")
    recipe = {"model": pooling, "heads_only": True, "exits": "32:1", "groups": "none"}
    run = training.train(tmp_path / "data", tmp_path / "run", **recipe)
    seen = runtime.Camera(run, 0.5, 0.5).see(picture(99, (3, 1)))
    assert seen.place == pytest.approx((12 / 32, 28 / 32), abs=0.07)  # a cell is 0.25 wide
