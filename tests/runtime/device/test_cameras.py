"""The change view in traces, screening, exports and `Camera`, against the formula written out."""

import pickle
import tracemalloc

import numpy as np
import onnx
import onnxruntime
import pytest
from PIL import Image

from fredi_jax import InputError, runtime
from fredi_jax.models._change import GAIN, RATE
from fredi_jax.runtime.device import offload, sheet
from support import tiny, videos
from support.exit_rule import classify
from support.pictures import margins_of, separating_pairs
from support.runtimes import RUNTIMES, margins_in

TOLERANCE = 1e-3
FRAMES = [np.asarray(Image.fromarray(x).resize((40, 30))) for x, _ in tiny.frames(9, 0)]
FORMS = ["run", "file", "stages"]


def expected_margins(run, frames):
    small = [Image.fromarray(x).resize((24, 24), Image.Resampling.BILINEAR) for x in frames]
    background, changes = np.asarray(small[0], float), []
    for frame in small:
        difference = np.asarray(frame) - background
        change = 128 + GAIN * (difference - difference.mean((0, 1)))
        changes.append(np.floor(change + 0.5).clip(0, 255).astype(np.uint8))
        background += RATE * difference
    return margins_of(run, changes)


@pytest.fixture(scope="module")
def margins(change_run):
    found = expected_margins(change_run, FRAMES)
    assert np.ptp(found, axis=0).min() > 1
    return found


@pytest.fixture(scope="module")
def gates(change_run, tmp_path_factory):
    folder, pair = tmp_path_factory.mktemp("gates"), {"thresholds": (0.3, 0.7)}
    return {
        "run": change_run,
        "file": runtime.export(change_run, folder / "gate.onnx", **pair),
        "stages": runtime.export(change_run, folder / "gate", stages=True, **pair),
    }


def spotted(times, place=(4, 16)):
    """A new site's frames, in which a spot shows at these `times`."""
    frames = np.repeat([next(tiny.frames(9, 0))[0]], 30, axis=0)
    frames[times, place[0] : place[0] + 4, place[1] : place[1] + 4] += 45
    return list(frames)


def test_the_file_fed_frame_by_frame_gives_the_runs_margins(gates, margins):
    onnx.checker.check_model(gates["file"].path, full_check=True)
    session = onnxruntime.InferenceSession(gates["file"].path)
    [shape] = {tuple(x.shape) for x in session.get_inputs() if x.name == "background"}
    background, every_exit = np.zeros(shape, np.float32), np.float32([-np.inf, np.inf])
    for frame, expected in zip(FRAMES, margins, strict=True):
        inputs = {"margin_low": every_exit[0, ...], "margin_high": every_exit[1, ...]}
        inputs |= {"image": frame, "background": background}
        found, background = session.run(["margins", "next_background"], inputs)
        np.testing.assert_allclose(found, expected, atol=TOLERANCE)


@pytest.mark.parametrize("name", RUNTIMES)
def test_the_stages_give_them_in_every_runtime(gates, margins, name):
    np.testing.assert_allclose(margins_in(name, gates["stages"], FRAMES), margins, atol=TOLERANCE)


@pytest.mark.parametrize("form", FORMS)
def test_a_camera_and_a_screening_follow_the_rule(gates, margins, form):
    reached = set()
    for pair in [*separating_pairs(margins)[2:9:3], (-np.inf, np.inf)]:
        expected = [classify(trace, *pair) for trace in margins]
        seen = list(map(runtime.Camera(gates[form], *pair, margins=True).see, FRAMES))
        result = runtime.screen(gates[form], FRAMES, *pair, margins=True)
        assert [(x.critical, x.exit) for x in seen] == expected
        assert list(zip(result.critical, result.exit, strict=True)) == expected
        for found in ([x.margin for x in seen], result.margin):
            np.testing.assert_allclose(found, margins[range(16), result.exit], atol=TOLERANCE)
        for image, values in result.features.items():
            np.testing.assert_allclose(seen[image].features, values, atol=1, strict=True)
        reached |= set(expected)
    assert len(reached) > 3


@pytest.mark.parametrize("form", FORMS)
def test_what_starts_the_background_again(gates, change_run, form):
    def after_five_frames(frame, restart=False, **when):
        camera = runtime.Camera(gates[form], -np.inf, np.inf, margins=True)
        for time, earlier in enumerate(FRAMES[:5]):
            assert camera.see(earlier, time=time).first == (time == 0)
        if restart:
            camera.restart()
        return camera.see(frame, **{"time": 5} | when)

    frame = FRAMES[12]
    grey, going_on = expected_margins(change_run, [*FRAMES[:5], frame])[[0, -1], -1]
    assert abs(grey - going_on) > 1
    assert after_five_frames(frame).margin == pytest.approx(going_on, abs=TOLERANCE)
    for seen in [
        after_five_frames(frame[:-1]),
        after_five_frames(frame, time=3600),
        after_five_frames(frame, time=0),
        after_five_frames(frame, sequence="other"),
        after_five_frames(frame, restart=True),
    ]:
        assert seen.first and seen.margin == pytest.approx(grey, abs=TOLERANCE)


@pytest.mark.parametrize("form", FORMS)
def test_a_black_frame_is_a_background_like_any_other(gates, change_run, form):
    frames = [0 * FRAMES[0], FRAMES[0] // 8]
    found = runtime.screen(gates[form], frames, -np.inf, np.inf, margins=True).margin
    np.testing.assert_allclose(found, expected_margins(change_run, frames)[:, -1], atol=TOLERANCE)


@pytest.mark.parametrize("form", FORMS)
def test_videos_and_their_lossless_frames_give_the_same_traces(gates, change_run, form, tmp_path):
    clips = {"critical": FRAMES[7:], "normal": FRAMES[:7]}
    for kind, frames in clips.items():
        videos.write(tmp_path / f"clips/{kind}/a.mp4", frames, **videos.LOSSLESS)
        (tmp_path / f"frames/{kind}/a").mkdir(parents=True)
        for number, frame in enumerate(frames):
            Image.fromarray(frame).save(tmp_path / f"frames/{kind}/a/{number}.png")
    of_clips = runtime.extract_traces(gates[form], tmp_path / "clips")
    of_frames = runtime.extract_traces(gates[form], tmp_path / "frames", sequences="folder")
    np.testing.assert_array_equal(of_clips.margins, of_frames.margins)
    expected = np.concatenate([expected_margins(change_run, frames) for frames in clips.values()])
    np.testing.assert_allclose(of_clips.margins, expected, atol=TOLERANCE)
    assert of_clips.sequences.tolist() == ["critical/a.mp4"] * 9 + ["normal/a.mp4"] * 7
    np.testing.assert_allclose(of_clips.times, np.r_[:9, :7] / 10)


@pytest.mark.parametrize("stages", [False, True])
def test_int8_is_calibrated_on_changes(change_run, margins, stages, tmp_path):
    data, out = change_run.path.parent / "frames", tmp_path / ("g" if stages else "g.onnx")
    gate = runtime.export(change_run, out, int8=data, labels=data / "labels.csv", stages=stages)
    found = runtime.screen(gate, FRAMES, -np.inf, np.inf, margins=True).margin
    assert 0 < np.sqrt(np.mean((found - margins[:, -1]) ** 2)) < 0.1 * margins[:, -1].std()
    with pytest.raises(InputError, match="--sequences folder"):
        runtime.export(change_run, out, int8=data, sequences="none", stages=stages)


def test_a_file_with_a_wrong_change_is_never_written(change_run, tmp_path, monkeypatch):
    monkeypatch.setattr("fredi_jax.runtime.device.onnx.change.GAIN", 3.0)
    with pytest.raises(InputError, match="nothing was written"):
        runtime.export(change_run, tmp_path / "gate.onnx")


def test_lone_pictures_are_refused_with_a_way_out(fredi, gates, tmp_path):
    for number in range(2):
        Image.fromarray(FRAMES[number]).save(tmp_path / f"{number}.png")
    for images, words in {tmp_path / "0.png": "lone picture", tmp_path: "--sequences"}.items():
        outcome = fredi("screen", gates["file"].path, images)
        assert outcome.status == 2 and words in outcome.err
    assert fredi("screen", gates["file"].path, tmp_path, "--sequences", "folder").status == 0
    with pytest.raises(InputError, match=r"runtime\.Camera"):
        runtime.screen(gates["run"], FRAMES[0], 0.5, 0.5)


def test_a_video_prints_its_incidents_with_their_times(fredi, gates, tmp_path):
    # A spot that stays for some frames leaves a trace in the background, so these wander.
    frames = spotted([24])
    frames[6:9] = [spotted([0], (4 * step, 4))[0] for step in (1, 2, 3)]
    clip = videos.write(tmp_path / "clip.mkv", frames, **videos.LOSSLESS)
    arguments = ["screen", gates["file"].path, clip]
    incidents = fredi(*arguments, "--json").json["incidents"]
    assert [(x["start"], x["end"], x["frames"]) for x in incidents] == [
        (0.6, 0.8, 3),
        (2.4, 2.4, 1),
    ]
    printed = fredi(*arguments, "--sheet", tmp_path / "sheet.png", "--fps", 5).out
    assert printed.splitlines()[2].split()[:4] == ["clip.mkv", "0:00.60", "0:00.80", "2"]
    assert "2 incidents" in printed and "3 of 15" in printed
    assert Image.open(tmp_path / "sheet.png").width > 1000


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("place", [(4, 16), (16, 2)])
def test_the_sheet_marks_the_spot(gates, form, place):
    result = runtime.screen(gates[form], spotted([5], place), 0.3, 0.7)
    assert np.flatnonzero(result.critical).tolist() == [5]
    x, y = (place[1] + 2) / 24, (place[0] + 2) / 24
    np.testing.assert_allclose(result.place[5], [x, y], atol=0.13)
    [axes] = result.sheet().axes
    assert axes.patches[0].get_bbox().contains(x, 1 - y)
    np.testing.assert_array_equal(axes.images[0].get_array(), spotted([5], place)[5])


def test_a_crowded_sheet_shows_every_incident(gates, monkeypatch):
    result = runtime.screen(gates["file"], spotted([6, 7, 8, 24]))
    monkeypatch.setattr(sheet, "_MOST", 2)
    assert sheet.chosen(result) == [one.peak for one in result.incidents] == [6, 24]
    assert not runtime.screen(gates["file"], spotted([])).sheet().axes


def test_a_stored_screening_keeps_its_sequences_times_and_places(gates, tmp_path):
    clip = videos.write(tmp_path / "clip.mkv", spotted([6, 7]), **videos.LOSSLESS)
    result = runtime.screen(gates["file"], clip)
    result.save(tmp_path / "s.safetensors")
    for again in (
        runtime.Screening.load(tmp_path / "s.safetensors"),
        pickle.loads(pickle.dumps(result)),
    ):
        assert again.to_dict() == result.to_dict() and again.incidents[0].images == [6, 7]
        np.testing.assert_equal(again.features, result.features)
        with pytest.raises(InputError, match="holds no pictures"):
            again.sheet()


def test_offloads_leave_the_memory(monkeypatch):
    monkeypatch.setattr(offload, "_IN_MEMORY_BYTES", 10_000)
    maps = np.random.default_rng(0).normal(size=(200, 14, 14, 96)).astype(np.float32)
    tracemalloc.start()
    kept, scales = offload.MapStore(np.int8), []
    for _, values, scale in (offload.Offload.of(0, features) for features in maps):
        kept.append(values)
        scales.append(scale)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.15 * maps.size
    np.testing.assert_allclose([kept[row] * x for row, x in enumerate(scales)], maps, atol=0.025)


def test_a_camera_takes_pillow_images_upright_and_names_a_bad_frame(sized_run, caplog):
    camera, picture = runtime.Camera(sized_run), tiny.picture("deer", 0)
    assert "placeholders" in caplog.text
    turned = picture.transpose(Image.Transpose.ROTATE_90)
    turned.getexif()[0x0112] = 6
    assert camera.see(turned).margin == camera.see(np.asarray(picture)).margin
    for frame in (None, "a.png", np.zeros((8, 8, 3)), np.zeros((3, 8, 8), np.uint8)):
        with pytest.raises(InputError, match="The frame is"):
            camera.see(frame)
