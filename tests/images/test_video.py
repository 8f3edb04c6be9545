"""A video gives the frames that PyAV decodes from start to end, however they are asked for."""

import shutil
import sys
import zipfile

import numpy as np
import pytest
from PIL import Image

from fredi_jax import InputError
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax._images.splits import training_and_validation
from support import videos

av = pytest.importorskip("av", reason="needs the video extra")

FRAMES = videos.burst(0, 60)
KINDS = {
    "h264.mp4": {"bf": "3"},
    "open_gop.mp4": {"x264-params": "open-gop=1:bframes=3:b-adapt=0:scenecut=0"},
    "fragments.mp4": {"muxer": {"movflags": "frag_keyframe+empty_moov"}},
    "live.mkv": {"muxer": {"live": "1"}},
    "h264.mkv": {"bf": "3"},
    "vp9.webm": {"codec": "libvpx-vp9", "deadline": "realtime"},
    "mpeg4.avi": {"codec": "mpeg4"},
    "h264.avi": {"bf": "3"},
    "mjpeg.mov": {"codec": "mjpeg", "pixels": "yuvj420p"},
    "h264.ts": {"bf": "3"},
    "raw.h264": {},
    "wmv2.wmv": {"codec": "wmv2"},
}


def opened(path, **reading):
    return open_splits(path, Reading(**reading))["all"]


def pixels(images):
    return np.array([frame.pixels for frame in images.frames()])


def decoded(path):
    with av.open(str(path)) as container:
        return np.array([np.asarray(frame.to_image()) for frame in container.decode(video=0)])


@pytest.mark.parametrize("name", KINDS)
def test_frames_are_the_same_in_order_and_at_random(tmp_path, name, caplog):
    path = videos.write(tmp_path / name, FRAMES, **KINDS[name])
    images, expected = opened(path), decoded(path)
    assert images.names == [f"{name}#{number}" for number in range(60)]
    assert images.sequences == images.groups == [name] * 60
    np.testing.assert_allclose(images.times, np.arange(60) / 10, atol=1e-6)
    np.testing.assert_array_equal(pixels(images), expected)
    for index in np.random.default_rng(0).integers(60, size=30):
        np.testing.assert_array_equal(images.picture(index), expected[index])
    assert not caplog.messages


def test_a_video_and_its_frames_as_lossless_pictures_are_alike(tmp_path):
    path = videos.write(tmp_path / "clip.mkv", FRAMES, **videos.LOSSLESS)
    (tmp_path / "clip").mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(tmp_path / "clip" / f"frame{number}.png")
    stills = opened(tmp_path / "clip", sequences="folder")
    np.testing.assert_array_equal(pixels(opened(path)), FRAMES)
    np.testing.assert_array_equal(opened(path).pixels(range(60), 20), stills.pixels(range(60), 20))


@pytest.mark.parametrize("ending", ["mp4", "mkv", "ts"])
def test_times_are_true_at_a_variable_rate_and_fps_goes_by_them(tmp_path, ending):
    times = [0, 0.04, 0.08, 0.5, 0.54, 1.0, 1.2, 4.75, 4.8, 5.0]
    path = videos.write(tmp_path / f"a.{ending}", FRAMES[:10], times)
    np.testing.assert_allclose(opened(path).times, times, atol=1e-3)
    some = opened(path, fps=2)
    np.testing.assert_allclose(some.times, [0, 0.5, 1.0, 4.75, 5.0], atol=1e-3)
    np.testing.assert_array_equal(pixels(some), decoded(path)[[0, 3, 5, 7, 9]])


@pytest.mark.skipif(not hasattr(av.VideoStream, "set_display_rotation"), reason="PyAV is too old")
@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("degrees", [90, 180, -90])
def test_frames_stand_upright(tmp_path, degrees, mirrored):
    path = videos.write(
        tmp_path / "a.mp4", FRAMES[:2], shown=(degrees, mirrored), **videos.LOSSLESS
    )
    expected = np.rot90(FRAMES[1], degrees // 90)
    np.testing.assert_array_equal(opened(path).picture(1), expected[:, :: -1 if mirrored else 1])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"muxer": {"movflags": "faststart"}}),
        ("a.mkv", {}),
        ("a.avi", {"codec": "mpeg4"}),
    ],
)
def test_a_cut_off_file_gives_its_good_frames_and_a_warning(tmp_path, name, options, caplog):
    path = videos.write(tmp_path / name, FRAMES, **options)
    whole = decoded(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    images = opened(path)
    assert 20 < len(images) < 55 and "cut off" in caplog.text
    np.testing.assert_array_equal(
        pixels(images), whole[np.rint(np.array(images.times) * 10).astype(int)]
    )


def test_a_file_that_was_trimmed_without_encoding_starts_where_it_is_shown(tmp_path, caplog):
    path = videos.write(tmp_path / "whole.mp4", FRAMES, bf="3")
    with av.open(str(path)) as whole, av.open(str(tmp_path / "a.mp4"), "w") as trimmed:
        stream = trimmed.add_stream_from_template(whole.streams[0])
        for packet in (packet for packet in whole.demux() if packet.size):
            shift = round(0.5 / packet.time_base)
            packet.pts, packet.dts, packet.stream = packet.pts - shift, packet.dts - shift, stream
            trimmed.mux(packet)
    images = opened(tmp_path / "a.mp4")
    np.testing.assert_array_equal(pixels(images), decoded(path)[5:])
    assert images.times[0] == 0 and not caplog.messages


def test_metadata_need_not_be_utf8(tmp_path):
    path = videos.write(tmp_path / "a.avi", FRAMES[:3], codec="mpeg4")
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"L\xe4vf"))
    assert len(opened(path)) == 3


def test_a_video_that_cannot_be_opened_is_named(tmp_path, caplog):
    good = videos.write(tmp_path / "good.mp4", FRAMES[:5])
    (tmp_path / "cut.mp4").write_bytes(good.read_bytes()[:900])
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile good.mp4\n")
    assert set(opened(tmp_path).sequences) == {"good.mp4"}
    assert "cut.mp4" in caplog.text and "list.mp4" in caplog.text
    with pytest.raises(InputError, match=r"cut\.mp4: this is no video .* lacks the index"):
        opened(tmp_path / "cut.mp4")


def test_a_video_is_told_by_its_content_and_may_be_deep(tmp_path):
    values = [np.arange(48 * 64, dtype=np.uint16).reshape(48, 64) % 200 + 7400] * 2
    path = videos.write(tmp_path / "a.mkv", values, codec="ffv1", pixels="gray16le")
    images = opened(path.rename(tmp_path / "thermal.bin"), pixel_range=(7400, 7655))
    np.testing.assert_array_equal(pixels(images)[..., 0], np.array(values) - 7400)


@pytest.fixture(scope="module")
def clips(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clips")
    for seed in range(8):
        videos.write(folder / ("clear", "smoke")[seed % 2] / f"{seed}.mp4", videos.burst(seed, 15))
    return folder


@pytest.mark.parametrize("compression", [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED])
def test_class_folders_a_zip_and_a_table_give_the_same(clips, tmp_path, compression):
    paths = sorted(clips.glob("*/*"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", compression) as archive:
        for path in paths:
            archive.write(path, path.relative_to(clips))
    rows = [f"{path.stem},{path.parent.name}\n" for path in paths]
    (tmp_path / "t.csv").write_text("".join(["video,label\n", *rows]))
    plain = opened(clips, fps=5)
    assert plain.classes == ["clear"] * 32 + ["smoke"] * 32
    for other in opened(tmp_path / "a.zip", fps=5), opened(clips, labels=tmp_path / "t.csv", fps=5):
        assert (other.names, other.classes, other.times) == (
            plain.names,
            plain.classes,
            plain.times,
        )
        np.testing.assert_array_equal(pixels(other), pixels(plain))


def test_validation_takes_whole_clips_and_joins_those_of_one_camera(clips, tmp_path):
    folder = shutil.copytree(clips, tmp_path / "clips")
    videos.write(folder / "smoke/later.mp4", videos.burst(0, 15))
    for seed in range(3):
        parts = training_and_validation(open_splits(folder), seed)
        assert not set(parts[0].groups) & set(parts[1].groups)
        group = {s: g for part in parts for s, g in zip(part.sequences, part.groups, strict=True)}
        assert group["smoke/later.mp4"] == group["clear/0.mp4"] and len(set(group.values())) == 8


@pytest.mark.parametrize("place", ["demo.mp4", "videos/demo.mp4"])
def test_a_stray_video_does_not_change_a_corpus_of_pictures(images, clips, tmp_path, place):
    shutil.copytree(images / "test", tmp_path / "photos")
    before = opened(tmp_path)
    (tmp_path / place).parent.mkdir(exist_ok=True)
    shutil.copy(clips / "clear/0.mp4", tmp_path / place)
    after = opened(tmp_path)
    assert (after.names, after.classes, after.sequences) == (before.names, before.classes, None)


def test_classes_for_parts_of_a_video_are_refused(clips, tmp_path):
    (tmp_path / "t.csv").write_text("file,start,end,label\n0.mp4,0,1,clear\n0.mp4,1,2,smoke\n")
    with pytest.raises(InputError, match=r"0\.mp4 has several classes by start"):
        opened(clips, labels=tmp_path / "t.csv")


def test_the_missing_extra_is_named(clips, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(InputError, match=r"0\.mp4 is a video.*fredi_jax\[video\]"):
        opened(clips)
