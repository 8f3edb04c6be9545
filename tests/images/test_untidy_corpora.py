"""Inspection corpora as they are published: masks, copies, tables of labels and deep pictures."""

import shutil

import numpy as np
import openpyxl
import pytest
from PIL import Image

from fredi_jax import InputError, training
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits
from fredi_jax._images.splits import training_and_validation
from support import tiny

CLASSES = ("crack", "ok")


def put(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    picture.save(path)


def mask(number):
    return Image.fromarray(np.tri(12, 16, number, np.uint8) * 255)


def found(folder, **reading):
    splits = open_splits(folder, Reading(**reading))
    return {
        split: list(zip(part.classes, part.names, strict=True)) for split, part in splits.items()
    }


@pytest.fixture
def photos(tmp_path):
    for kind in CLASSES:
        for number in range(6):
            put(tmp_path / "photos" / kind / f"{kind}{number}.jpg", tiny.picture(kind, number))
    return tmp_path / "photos"


@pytest.mark.parametrize(
    "place",
    [
        "{kind}/{stem}_mask.png",
        "{kind}/{stem}.png",
        "{kind}/mask_{stem}.png",
        "{kind}/{stem}_GT.bmp",
        "{kind}/masks/{stem}.png",
        "masks/{stem}.png",
        "ground_truth/{kind}/{stem}_mask.png",
    ],
)
def test_masks_are_left_out_and_counted(photos, place, caplog):
    tidy = found(photos)
    for number, path in enumerate(sorted(photos.glob("*/*.jpg"))):
        put(photos / place.format(kind=path.parent.name, stem=path.stem), mask(number))
    assert found(photos) == tidy
    assert "Left out 12 images as masks" in caplog.text


def test_photographs_of_masks_are_a_class(tmp_path):
    tiny.write_classes(tmp_path, 4, ("mask", "no_mask"))
    assert len(found(tmp_path)["all"]) == 8


def test_a_nested_copy_is_no_class(photos, tmp_path, caplog):
    tidy = found(photos)
    shutil.move(shutil.copytree(photos, tmp_path / "copy"), photos / "photos")
    assert found(photos) == tidy
    assert "12 images in photos, a copy of the corpus" in caplog.text


def test_a_subfolder_of_a_class_is_no_split_and_can_be_ignored(photos):
    tidy = found(photos)
    put(photos / "crack/stress_test/cam1/a.png", tiny.picture("crack", 9))
    assert [kind for kind, _ in found(photos)["all"]] == ["crack"] * 7 + ["ok"] * 6
    assert found(photos, ignore=["stress_*"]) == tidy


def test_one_picture_in_two_classes_or_splits_is_reported(images, tmp_path, caplog):
    root = shutil.copytree(images, tmp_path / "corpus")
    shutil.copy(root / "train/cats/000.png", root / "train/dogs/copy.png")
    shutil.copy(root / "train/cats/001.png", root / "test/cats/seen.png")
    training_and_validation(open_splits(root), 0)
    assert "1 picture in two classes: train/cats/000.png = train/dogs/copy.png" in caplog.text
    assert "1 picture in both training and test: train/cats/001.png = test" in caplog.text


ROWS = [(f"{kind}{number}", kind) for kind in CLASSES for number in range(6)]
TABLES = {
    "titled": ("file,label\n", "{0}.jpg,{1}\n"),
    "no header, spaces": ("", "photos/{1}/{0}.jpg   {1}  mono\n"),
    "no endings, tabs": ("Class\tImage ID\n", "{1}\t{0}\n"),
    "index and backslashes": (";path;defect\n", "7;{1}\\{0}.JPG;{1}\n"),
}


@pytest.mark.parametrize("name", [*TABLES, "xlsx"])
def test_a_table_of_labels_gives_what_class_folders_give(photos, tmp_path, name):
    if name == "xlsx":
        book = openpyxl.Workbook()
        for row in [("Labels",), ("image", "category"), *ROWS]:
            book.active.append(row)
        book.save(path := tmp_path / "labels.xlsx")
    else:
        header, line = TABLES[name]
        (path := tmp_path / "labels.csv").write_text(
            header + "".join(line.format(*r) for r in ROWS)
        )
    assert found(photos, labels=path) == found(photos)


def test_splits_come_from_the_table_and_the_unmatched_are_named(photos, tmp_path, caplog):
    rows = [f"{name},{kind},{'test' if '5' in name else 'train'}\n" for name, kind in ROWS[1:]]
    (table := tmp_path / "t.csv").write_text("".join(["file,label,split\n", *rows, "x,ok,test\n"]))
    assert {k: len(v) for k, v in found(photos, labels=table).items()} == {"train": 9, "test": 2}
    assert "1 row without a file: x (row 13)" in caplog.text
    assert "1 file without a row: crack/crack0.jpg" in caplog.text
    table.write_text("".join(["file,label,split\n", *rows, "ok1,crack,train\n"]))
    with pytest.raises(InputError, match=r"ok1\.jpg has the class 'ok' in row 8 and 'crack'"):
        found(photos, labels=table)


@pytest.mark.parametrize(
    ("ending", "values"),
    [
        ("tif", lambda grey: (grey / 255).astype(np.float32)),
        ("tif", lambda grey: (grey / 30 - 4).astype(np.float32)),
        ("png", lambda grey: (grey + 7000).astype(np.uint16)),
    ],
    ids=["floats to 1", "degrees", "narrow 16 bits"],
)
def test_deep_pictures_keep_their_contrast_in_training_and_after(tmp_path, ending, values):
    for label, kind in enumerate(CLASSES):
        for number in range(10):
            grey = np.random.default_rng([label, number]).integers(0, 100, (12, 16)) + 150.0 * label
            put(tmp_path / "d" / kind / f"{number}.{ending}", Image.fromarray(values(grey)))
    weights = tiny.write_weights(tmp_path / "w.safetensors")
    options = {"model": "tiny", "size": 8, "batch_size": 8, "critical": ["crack"]}
    training.train(tmp_path / "d", tmp_path / "run", weights=weights, heads_only=True, **options)
    traces = training.extract_traces(training.Run.load(tmp_path / "run"), tmp_path / "d")
    assert ((traces.margins[:, -1] > 0) == traces.labels).all()


def test_a_table_of_splits_alone_lacks_the_classes(tmp_path):
    tiny.write_classes(tmp_path / "data", 2, ["all"])
    (tmp_path / "labels.csv").write_text("file,split\n000.png,train\n001.png,test\n")
    with pytest.raises(InputError, match="no column of classes"):
        open_splits(tmp_path / "data", Reading(tmp_path / "labels.csv"))
