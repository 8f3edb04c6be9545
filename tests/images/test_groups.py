"""Named groups and sequences, near twins, and the split that keeps each group whole."""

import logging
import shutil
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image
from scipy.sparse import csgraph, csr_array

from fredi_jax import InputError
from fredi_jax._base.groups import codes
from fredi_jax._images import likeness, twins
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax._images.splits import _tenth_of_each_class, training_and_validation
from fredi_jax.runtime.device.held_out import Divided
from support import tiny, videos
from support.label_files import put, table

CAMERAS, FRAMES = 12, 12
HEADER = ["file", "kind", "place", "take", "when"]


def save(path, pixels):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, compress_level=0)


@pytest.fixture(scope="module")
def cameras(tmp_path_factory):
    """In each camera's frames, smoke starts halfway."""
    folder = tmp_path_factory.mktemp("cameras")
    for camera in range(CAMERAS):
        for number, frame in enumerate(videos.burst(camera, FRAMES)):
            kind = "smoke" if number >= FRAMES // 2 else "clear"
            save(folder / kind / f"cam{camera}" / f"frame{number}.png", frame)
    return folder


def rows(cameras):
    paths = sorted(path.relative_to(cameras) for path in cameras.rglob("*.png"))
    return [
        [p, p.parts[0], f"site{int(p.parts[1][3:]) // 2}", p.parts[1], p.stem[5:]] for p in paths
    ]


def camera_of(images):
    return [name.split("/")[-2] for name in images.names]


def opened(data, **reading):
    return open_splits(data, Reading(**reading))


@pytest.mark.parametrize("spec", ["folder", r"/(cam\d+)/", "Take"])
def test_a_folder_a_pattern_and_a_column_name_the_same(cameras, tmp_path, spec):
    given = {"labels": table(tmp_path / "t.csv", HEADER, rows(cameras)), "label_column": "kind"}
    given = given if spec == "Take" else {}
    grouped = opened(cameras, groups=spec, **given)["all"]
    assert (grouped.groups, grouped.sequences) == (camera_of(grouped), None)
    frames = opened(cameras, sequences=spec, **given)["all"]
    expected = [f"cam{c}/frame{n}.png" for c in range(CAMERAS) for n in range(FRAMES)]
    assert [name.partition("/")[2] for name in frames.names] == expected
    assert frames.groups == frames.sequences == camera_of(frames)
    assert [(x.sequence, x.time) for x in frames.frames()] == [(s, None) for s in frames.sequences]


@pytest.mark.parametrize(
    ("title", "cell", "time"),
    [
        ("time", lambda n: 50 - 2.5 * n, lambda n: 50 - 2.5 * n),
        ("DateTime", lambda n: f"1970:01:01 00:00:{50 - n}", lambda n: 50 - n),
        ("time", lambda n: f"{1100 - 20 * n:,.1f}", lambda n: 1100 - 20 * n),
        ("time", lambda n: 40_000 - n / 30, lambda n: 40_000 - n / 30),
        ("time", lambda n: round(45_363.5 - n / 24, 10), None),
        ("frame", lambda n: 50 - n, None),
        ("time", lambda n: round(45_363.5 - n / 1440, 10), None),
        ("timestamp", lambda n: 1_700_000_000_000 - n, None),
    ],
)
def test_frames_follow_a_column_of_times_or_numbers(cameras, tmp_path, title, cell, time):
    cells = [[*row[:4], cell(int(row[4]))] for row in rows(cameras)]
    labels = table(tmp_path / "t.csv", [*HEADER[:4], title], cells)
    images = opened(cameras, labels=labels, groups="place", sequences="take")["all"]
    backwards = range(FRAMES)[::-1]
    assert [name.rpartition("/")[2] for name in images.names[:FRAMES]] == [
        f"frame{n}.png" for n in backwards
    ]
    assert images.times == (time and [time(n) for n in backwards] * CAMERAS)


@pytest.mark.parametrize("sign", ",.")
def test_frame_numbers_that_may_group_thousands_are_not_guessed(cameras, tmp_path, sign):
    cells = [[*x[:4], f"{900 + 20 * int(x[4]):,}".replace(",", sign)] for x in rows(cameras)]
    labels = table(tmp_path / "t.csv", [*HEADER[:4], "frame"], cells)
    with pytest.raises(InputError, match=r"column frame: '1.\d+' may be 1\d+ or 1\.\d+"):
        opened(cameras, labels=labels, groups="place", sequences="take")


def test_fps_is_said_to_be_idle_beside_a_column_of_times(cameras, tmp_path, caplog):
    labels = table(tmp_path / "t.csv", [*HEADER[:4], "time"], rows(cameras))
    opened(cameras, labels=labels, groups="place", sequences="take", fps=2)
    assert "--fps changes nothing" in caplog.text


def test_a_sequence_lies_within_one_group(cameras, tmp_path):
    cells = [[*row[:3], int(row[3][3:]) % 2] for row in rows(cameras)]
    labels = table(tmp_path / "t.csv", ["file", "kind", "site", "sequence"], cells)
    images = opened(cameras, labels=labels)["all"]
    assert len(set(images.groups)) == CAMERAS // 2
    assert codes(images.sequences, 0).tolist() == codes(camera_of(images), 0).tolist()
    plain = opened(cameras, labels=labels, groups="none", sequences="none")["all"]
    assert plain.groups is plain.sequences is None


def test_clips_of_one_name_in_two_classes_are_two_sequences(tmp_path):
    for path in ("fight/1/0.jpg", "fight/1/1.jpg", "walk/1/0.jpg"):
        put(tmp_path / path, "")
    assert opened(tmp_path, sequences="folder")["all"].sequences == ["fight/1", "fight/1", "walk/1"]


@pytest.mark.parametrize(
    ("change", "groups", "message"),
    [
        (lambda n, site: site, "plaice", "--groups plaice: .* no such column, only place, take"),
        (lambda n, site: site * (n != 3), "place", r"empty for 1 image of 144: .* \(row 5\)"),
        (lambda n, site: site if n else "NaN", "place", "empty for 1 image"),
        (lambda n, site: ("north", "North")[n % 2], "place", "all 144 images have the same"),
        (lambda n, site: site, r"cam(1\d)", "matches nothing in 120 paths of 144"),
        (lambda n, site: site, "cam(", "no regular expression"),
    ],
)
def test_groups_that_cannot_be_used_are_refused(cameras, tmp_path, change, groups, message):
    cells = [[*row[:2], change(n, row[2]), *row[3:]] for n, row in enumerate(rows(cameras))]
    labels = table(tmp_path / "t.csv", HEADER, cells)
    with pytest.raises(InputError, match=message):
        opened(cameras, labels=labels, label_column="kind", groups=groups)


def test_a_runs_groups_need_not_suit_further_images(images):
    with pytest.raises(InputError, match="no folder but that of a class or split"):
        opened(images, groups="folder")
    trained = Reading(groups="site", sequences=r"cam(\d)", fps=2, ignore="*5.png")
    later = open_splits(images, Reading().after(trained))["test"]
    assert later.groups is later.sequences is None and "test/cats/005.png" not in later.names


@pytest.mark.parametrize("groups", [None, "folder"])
def test_validation_takes_whole_cameras(cameras, groups, caplog):
    caplog.set_level(logging.INFO)
    held = set()
    for seed in range(4):
        training, validation = training_and_validation(opened(cameras, groups=groups), seed)
        assert not set(camera_of(training)) & set(camera_of(validation))
        assert len(validation) == 2 * FRAMES and len(set(training.groups)) == CAMERAS - 2
        held |= set(camera_of(validation))
    assert len(held) > 2
    assert ("144 of the 144 images have a near twin" in caplog.text) == (groups is None)


def test_without_groups_the_split_is_a_seeded_tenth_of_each_class(cameras):
    splits = opened(cameras, groups="none")
    training, validation = training_and_validation(splits, 3)
    random = np.random.default_rng(3)
    drawn = np.concatenate([start + random.permutation(72)[:7] for start in (0, 72)])
    assert validation.names == splits["all"].take(np.sort(drawn)).names
    assert training.groups is None


def test_unrelated_pictures_have_no_twins(tmp_path):
    for seed in range(60):
        save(tmp_path / "ab"[seed % 2] / f"{seed}.png", videos.burst(seed, 1)[0])
    for number in range(3):  # blank ones show no scene at all
        save(tmp_path / f"a/blank{number}.png", np.full((48, 64), 9 * number, np.uint8))
    assert training_and_validation(opened(tmp_path), 0)[0].groups is None


def validation_as_trained(data, given, trained):
    corpus, recipe = SimpleNamespace(fingerprint="", groups=None), SimpleNamespace(seed=1)
    record = SimpleNamespace(trained=trained, recipe=recipe, corpus=corpus)
    return Divided(record, data, given).split("val")[0]


def test_a_run_keeps_its_split_when_other_groups_are_asked_for(cameras):
    trained = Reading(groups="none", sequences="none")
    _, before = training_and_validation(open_splits(cameras, trained), 1)
    after = validation_as_trained(cameras, Reading(sequences="folder"), trained)
    assert sorted(after.names) == sorted(before.names) and after.sequences == camera_of(after)


def test_one_site_is_no_group_in_training_but_is_one_in_a_test(cameras, tmp_path):
    cells = [[*row[:2], "north"] for row in rows(cameras)]
    given = Reading(table(tmp_path / "t.csv", ["file", "kind", "site"], cells))
    _, validation = training_and_validation(open_splits(cameras, given), 1)
    assert validation.grouping == twins.BY_TWINS
    assert validation_as_trained(cameras, given, Reading()).names == validation.names
    assert set(open_splits(cameras, given.after(Reading()))["all"].groups) == {"north"}


@pytest.mark.parametrize("groups", [None, "folder"])
def test_a_group_in_training_and_test_is_reported(cameras, tmp_path, groups, caplog):
    shutil.copytree(cameras, tmp_path / "train")
    shutil.move(tmp_path / "train/smoke/cam3", tmp_path / "test/smoke/cam3")
    for kind in ("clear", "smoke"):
        shutil.move(tmp_path / f"train/{kind}/cam4", tmp_path / f"test/{kind}/cam4")
    training_and_validation(opened(tmp_path, groups=groups), 0)
    [message] = caplog.messages
    assert message.startswith("6 of the test images (33.3%) share a group") and "cam3" in message


def test_one_camera_leaves_nothing_to_hold_out(cameras, caplog):
    training, validation = training_and_validation(opened(cameras, ignore=["cam[1-9]*"]), 0)
    assert set(training.groups) == set(validation.groups) and len(set(validation.classes)) == 2
    assert "frames of one camera" in caplog.text and "say nothing of a new camera" in caplog.text


def test_a_large_group_stays_in_training(tmp_path):
    for camera, count in enumerate([60, 4, 4, 4, 4, 4]):
        for number in range(count):
            save(
                tmp_path / "ab"[number % 2] / f"{camera}/{number}.png",
                np.asarray(tiny.picture(str(camera), number)),
            )
    for seed in range(5):
        _, validation = training_and_validation(opened(tmp_path, groups="folder"), seed)
        assert len(validation) == 8 and "0" not in validation.groups


def test_validation_prefers_many_small_groups_to_one_that_dwarfs_them():
    group = np.concatenate([np.zeros(150, int), 1 + np.arange(850) // 2])
    for seed in range(5):
        held = _tenth_of_each_class(np.arange(1000) % 2, group, seed)
        assert held.sum() == 100 and not held[:150].any()


def signatures(frames):
    return np.array([np.frombuffer(likeness.signature(x), np.int8) for x in frames])


def test_a_camera_that_was_nudged_is_one_scene_and_depth_does_not_matter():
    wide = np.array(videos.burst(0, 20, height=200, width=200))
    frames = [*wide[:10, :150, :150], *wide[10:, 12:162, 18:168], *videos.burst(1, 10)]
    found = signatures(map(Image.fromarray, frames))
    assert codes(likeness.scenes(found, np.arange(30)), 0).tolist() == [0] * 20 + [1] * 10
    assert len(set(likeness.scenes(found[9:11], np.arange(2)))) == 2
    deep = signatures([frames[0].astype(np.uint16) + 7400])
    assert len(set(likeness.scenes(np.concatenate([found[:1], deep]), np.arange(2)))) == 1


@pytest.mark.parametrize("count", [600, 4800])
def test_the_search_agrees_with_comparing_all_pairs(count):
    random = np.random.default_rng(count)
    values = random.normal(size=(count // 3, likeness.SIDE**2)).repeat(3, axis=0)
    values += random.uniform(0.2, 0.6, (count, 1)) * random.normal(size=values.shape)
    found = np.rint(127 * np.tanh(random.permutation(values))).astype(np.int8)
    unit = (found / np.linalg.norm(found, axis=1, keepdims=True)).astype(np.float32)
    expected = csgraph.connected_components(csr_array(unit @ unit.T > likeness.ALIKE))[1]
    scenes = likeness.scenes(found, np.arange(count))
    pieces = len(set(zip(scenes, expected, strict=True)))
    assert pieces == len(set(scenes)), "it joined pictures that are no twins"
    assert pieces <= count // 3 * (1 if count < 4096 else 1.01)


@pytest.mark.slow
def test_only_true_copies_are_twins_among_the_cats_and_dogs(corpus):
    parts = [part.readable() for part in open_splits(corpus / "cats_dogs.zip").values()]
    found = [(g, part, i) for part in twins.joined(*parts) for i, g in enumerate(part.groups)]
    sizes, pictures = Counter(group for group, _, _ in found), {}
    for group, part, index in (one for one in found if sizes[one[0]] > 1):
        small = part.pixels([index], 32).mean(axis=3).ravel()
        assert np.corrcoef(pictures.setdefault(group, small), small)[0, 1] > 0.98
    assert len(pictures) == 7


def test_where_no_sequence_can_be_held_out_validation_takes_the_last_frames(tmp_path, caplog):
    for kind, count in (("clear", 40), ("smoke", 8)):
        for number, frame in enumerate(videos.burst(count, count)):
            save(tmp_path / kind / f"{number}.png", frame)
    _, validation = training_and_validation(opened(tmp_path, sequences="folder"), 0)
    clear = [f"clear/{number}.png" for number in range(36, 40)]
    assert validation.names == [*clear, "smoke/6.png", "smoke/7.png"]
    assert "validation takes the last frames of clear, smoke" in caplog.text


def test_the_parts_of_a_corpus_are_decoded_once(cameras):
    images, reads = opened(cameras)["all"], []
    images = replace(images, read=lambda key, read=images.read: reads.append(key) or read(key))
    some = images.take([5, 3]).readable()
    assert some.surveys == [images.readable().surveys[index] for index in (5, 3)]
    assert sorted(reads) == sorted(images.names)


def test_of_one_site_validation_takes_whole_sequences(cameras, tmp_path, caplog):
    images = opened(cameras, sequences="folder")["all"]
    one_site = replace(images, groups=["gate"] * len(images), grouping="column site")
    training, validation = training_and_validation({"all": one_site}, 0)
    assert len(validation) == 2 * FRAMES
    assert not set(training.sequences) & set(validation.sequences)
    assert "validation takes whole sequences of gate" in caplog.text
