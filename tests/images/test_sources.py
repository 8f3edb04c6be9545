"""Untidy folders, zips and images give what tidy ones give."""

import io
import logging
import shutil
import struct
import unicodedata
import zipfile
import zlib

import numpy as np
import pytest
from PIL import Image, ImageFile

from fredi_jax import InputError
from fredi_jax._images import decoding, layout
from fredi_jax._images import splits as _splits
from fredi_jax._images.sources import choose_split, open_splits
from support import tiny


def classes(*paths):
    splits = layout.arrange(filter(layout.is_image, paths))
    kept = {path for files in splits.values() for _, path in files}
    strays = [path for path in paths if path not in kept]
    return {split: [kind for kind, _ in files] for split, files in splits.items()}, strays


@pytest.mark.parametrize(
    ("train", "val", "test"),
    [
        ("train/{}", "val/{}", "test/{}"),
        ("TRAIN/{}", "Valid/{}", "Test/{}"),
        ("training_set/training_set/{}", "validation/validation/{}", "test_set/test_set/{}"),
        ("my data/seg_train/{}", "my data/seg_val/{}", "my data/Testing/{}"),
        ("test_data/train/{}", "test_data/val/{}", "test_data/test/{}"),
        ("train/{}/images", "val/{}/images", "test/{}"),
        ("{}/train", "{}/val", "{}/test"),
    ],
)
def test_splits_and_classes_are_found(train, val, test):
    paths = [f"{split}/1.JPG".format(kind) for split in (train, val, test) for kind in "ba"]
    assert classes(*paths) == ({split: ["a", "b"] for split in ("train", "val", "test")}, [])


@pytest.mark.parametrize(
    ("paths", "expected", "strays"),
    [
        (["Pets/Cat/1.jpg", "Pets/Dog/1.jpg", "cover.png"], {"all": ["", "Cat", "Dog"]}, []),
        (["bus/1.jpg", "train/1.jpg"], {"all": ["bus", "train"]}, []),
        (["train/train/1.jpg", "test/train/1.jpg"], {"train": ["train"], "test": ["train"]}, []),
        (["train/a/1.jpg", "test1/1.jpg"], {"train": ["a"], "test": [""]}, []),
        (["d/train/a/1.jpg", "d/single/1.jpg"], {"train": ["a"]}, ["d/single/1.jpg"]),
        (["contest/1.jpg", "valley/1.jpg"], {"all": ["contest", "valley"]}, []),
    ],
)
def test_awkward_layouts(paths, expected, strays):
    assert classes(*paths) == (expected, strays)


def contents(source):
    parts = _splits.training_and_validation(open_splits(source), seed=0)
    return [(part.classes, part.pixels(range(len(part)), 8).tolist()) for part in parts]


@pytest.fixture
def untidy(images, tmp_path):
    root = tmp_path / "mes données" / "training_set" / "training_set"
    shutil.copytree(images / "train", root)
    (root / "cats/000.png").rename(root / "cats/000.PNG")
    (root / "cats/001.png").rename(root / "cats/001.jpg")
    (root / "cats/002.png").rename(root / "cats" / unicodedata.normalize("NFD", "002 été.png"))
    (root / "dogs/003.png").unlink()
    tiny.picture("dogs", 3).save(root / "dogs/003.jpg", "BMP")
    for clutter in ["cats/_DS_Store", "dogs/Thumbs.db", "dogs/._x.jpg", "__MACOSX/cats/a.jpg"]:
        (root / clutter).parent.mkdir(parents=True, exist_ok=True)
        (root / clutter).write_bytes(b"\0\5\26\7")
    (root / "cats/0005.jpg").write_bytes(b"")
    (root / "dogs/0006.png").write_bytes((root / "dogs/006.png").read_bytes()[:200])
    return tmp_path / "mes données"


@pytest.mark.parametrize("zipped", [False, True])
def test_untidy_data_equals_tidy_data_and_bad_images_are_named(images, untidy, zipped, caplog):
    source = shutil.make_archive(untidy, "zip", untidy) if zipped else untidy
    with caplog.at_level(logging.WARNING):
        assert contents(source) == contents(images)
    assert len(caplog.messages) == 2
    assert "cats/0005.jpg" in caplog.messages[0] and "dogs/0006.png" in caplog.messages[1]


def test_no_split_folders_and_links_change_nothing(images, tmp_path):
    for kind in ("cats", "dogs"):
        (tmp_path / kind).symlink_to(images / "train" / kind)
    (tmp_path / "circle").symlink_to(tmp_path)
    assert contents(tmp_path) == contents(images / "train") == contents(images)


def test_validation_is_a_seeded_tenth_unless_there_is_a_folder(images, tmp_path):
    training, validation = _splits.training_and_validation(open_splits(images), seed=0)
    assert validation.classes == ["cats"] * 2 + ["dogs"] * 2
    assert len({*training.names, *validation.names}) == len(training) + 4 == 42
    assert _splits.training_and_validation(open_splits(images), 1)[1].names != validation.names
    shutil.copytree(images / "train", tmp_path / "train")
    shutil.copytree(images / "test", tmp_path / "valid")
    assert list(map(len, _splits.training_and_validation(open_splits(tmp_path), 0))) == [42, 10]


def encoded(image, format, **options):
    file = io.BytesIO()
    image.save(file, format, **options)
    return file.getvalue()


def rotated(image):
    exif = Image.Exif()
    exif[0x0112] = 6  # to be shown turned clockwise
    return encoded(image.rotate(90, expand=True), "JPEG", exif=exif, quality=100)


GREY = (np.arange(12 * 16).reshape(12, 16) + 30).astype(np.uint8)


@pytest.mark.parametrize(
    ("write", "tolerance"),
    [
        (lambda grey: encoded(grey, "PNG"), 0),
        (lambda grey: encoded(grey.convert("LA"), "PNG"), 0),
        (lambda grey: encoded(grey.convert("RGBA"), "PNG"), 0),
        (lambda grey: encoded(grey.convert("P"), "PNG", transparency=bytes([9, 200])), 0),
        (lambda grey: encoded(Image.fromarray(GREY.astype(np.uint16) * 257), "PNG"), 0),
        (lambda grey: encoded(grey.convert("RGB").convert("CMYK"), "JPEG", quality=100), 2),
        (rotated, 2),
    ],
    ids=["grey", "grey-alpha", "rgba", "palette", "16-bit", "cmyk", "exif"],
)
def test_every_mode_decodes_to_the_same_picture(write, tolerance):
    pixels = np.asarray(decoding.as_rgb(decoding.decode(write(Image.fromarray(GREY))), None), int)
    np.testing.assert_allclose(pixels, np.dstack([GREY] * 3), atol=tolerance)


@pytest.mark.filterwarnings("ignore::PIL.Image.DecompressionBombWarning")
@pytest.mark.parametrize("side", [9_000, 10_000, 60_000])
def test_a_huge_image_is_refused_before_it_is_decoded(side, monkeypatch):
    data = bytearray(encoded(Image.new("L", (1, 1)), "PNG"))
    data[16:24] = struct.pack(">II", side, side)
    data[29:33] = struct.pack(">I", zlib.crc32(data[12:29]))
    monkeypatch.setattr(ImageFile.ImageFile, "load", lambda image: pytest.fail("decoded"))
    with pytest.raises(InputError, match="limit of 80,000,000 pixels"):
        decoding.decode(bytes(data))


def test_a_huge_zip_member_is_skipped_unread(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(decoding, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a\\big.png", bytes(20_000))
        archive.writestr("b\\small.png", encoded(tiny.picture("b", 0), "PNG"))
    assert open_splits(tmp_path / "a.zip")["all"].readable().names == ["b/small.png"]
    assert "a/big.png: 20,000 bytes" in caplog.text


def test_crops_vary_with_the_seed_and_half_are_mirrored():
    ramp = Image.fromarray(GREY).convert("RGB")
    crops = [decoding.crop_and_flip(ramp, 8, np.random.default_rng(seed)) for seed in range(200)]
    assert len({crop.tobytes() for crop in crops}) > 150
    assert 75 < sum(crop[0, 0, 0] > crop[0, -1, 0] for crop in crops) < 125


def test_sources_that_are_none_are_explained(tmp_path, images):
    (tmp_path / "notes.zip").write_text("hello")
    for source, message in [
        (tmp_path / "gone", "no such folder"),
        (tmp_path / "notes.zip", "no zip file"),
        (tmp_path, "no images"),
    ]:
        with pytest.raises(InputError, match=message):
            open_splits(source)
    with pytest.raises(InputError, match="no val split, only test and train"):
        choose_split(open_splits(images), "val")
    with pytest.raises(InputError, match="have no class"):
        open_splits(images / "test/cats")["all"].labelled()
