"""Labels as detection and camera-trap corpora publish them."""

import gzip
import io
import json
import os
import pathlib
import shutil
import tracemalloc
import zipfile

import numpy as np
import pytest

from fredi_jax import InputError
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import critical_classes
from support import label_files, tiny
from support.label_files import Labelled, put, table

WRITERS = (*label_files.WITHOUT_PLACES, *label_files.WITH_PLACES)
NAMES = [f"f{number}.jpg" for number in range(12)]
ODD = set(NAMES[1::2])
SMOKE = [Labelled(name, ["cloud", "smoke"] if name in ODD else []) for name in NAMES]


def touch(folder, paths):
    """Opening a corpus decodes nothing, so empty files do."""
    for path in paths:
        put(folder / path, "")
    return folder


def opened(data, labels=None, critical=("smoke",), **reading):
    return open_splits(data, Reading(labels, critical=critical, **reading))


def critical_in(data, labels, critical=("smoke",), **reading):
    """The names of the critical images, as training would see them, and the count of all."""
    images = choose_split(opened(data, labels, critical, **reading), "train").labelled()
    marks = images.labels(critical_classes(images, critical))
    return {name for name, mark in zip(images.names, marks, strict=True) if mark}, len(images)


@pytest.fixture
def flat(tmp_path):
    return touch(tmp_path / "flat", NAMES)


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("seed", range(5))
def test_every_format_gives_back_what_was_written(tmp_path, write, seed):
    random = np.random.default_rng(seed)
    kinds = ["smoke", "fire & ash", "Vulpes vulpes", "grüne Wolke", "train"]
    critical = kinds[: random.integers(1, 3)]
    images = []
    for number in random.permutation(40).tolist():
        camera = number % 6
        # In folders, every camera has the same names.
        path = f"cam{camera}/IMG_{number // 6}.JPG" if seed % 2 else f"a b.rf.{number}.png"
        objects = random.choice(kinds, random.integers(4)).tolist()
        time = 1_700_000_000 + 100 * int(random.integers(1000)) + number
        images.append(Labelled(path, objects, f"site{camera % 3}", f"cam{camera}", time))
    data = touch(tmp_path / "data", [image.path for image in images])
    labels = write(touch(tmp_path / "lists", ["README.md"]), images)
    expected = {image.path for image in images if set(image.objects) & set(critical)}
    assert critical_in(data, labels, critical) == (expected, 40)
    found = opened(data, labels, critical)["all"]
    if write in label_files.WITHOUT_PLACES:
        assert found.groups is found.sequences is found.times is None
    else:
        in_order = sorted(images, key=lambda image: (image.camera, image.time))
        read = zip(found.names, found.groups, found.sequences, found.times, strict=True)
        assert list(read) == [(x.path, x.site, x.camera, x.time) for x in in_order]


def one_hot(folder, count, prefix):
    names = [f"{prefix}{number}.jpg" for number in range(count)]
    rows = [f"{name}, {1 - number % 2}, {number % 2}\n" for number, name in enumerate(names)]
    return put(touch(folder, names) / "_classes.csv", "".join(["filename, clear, smoke\n", *rows]))


@pytest.mark.parametrize("same_names", [False, True])
def test_a_table_for_each_split(tmp_path, same_names):
    counts = {"train": 16, "valid": 6, "test": 8}
    tables = [one_hot(tmp_path / k, n, "x" if same_names else k) for k, n in counts.items()]
    for labels in (tables, tmp_path):
        splits = opened(tmp_path, labels)
        assert {k: len(v) for k, v in splits.items()} == {"train": 16, "val": 6, "test": 8}
        assert all(2 * part.classes.count("smoke") == len(part) for part in splits.values())
    with pytest.raises(InputError) as error:
        critical_in(tmp_path, None)
    assert all(f"--labels {path}" in str(error.value) for path in tables)


def test_the_names_of_several_tables_split_a_flat_folder(flat, tmp_path):
    rows = [(name, "smoke" if name in ODD else "clear") for name in NAMES]
    tables = [
        table(tmp_path / "train_labels.csv", ["file", "label"], rows[:8]),
        table(tmp_path / "test_labels.csv", ["file", "label"], rows[8:]),
    ]
    assert {k: len(v) for k, v in opened(flat, tables).items()} == {"train": 8, "test": 4}
    other = table(tmp_path / "more.csv", ["file", "label"], [("f0.jpg", "smoke")])
    with pytest.raises(InputError, match=r"'clear' in row 2 and 'smoke' in row 2 of .*more\.csv"):
        opened(flat, [*tables, other])


def lines(header, critical, normal):
    return header + "".join((critical if x in ODD else normal).format(x) for x in NAMES)


TABLES = {
    "boxes": lines(
        "filename,class,xmin,ymin,xmax,ymax\n",
        "{0},cloud,1,1,9,9\n{0},smoke,1,1,9,9\n",
        "{0},cloud,1,1,9,9\n",
    ),
    "boxes only": lines(
        "filename,width,height,class,xmin,ymin,xmax,ymax\n", "{},9,9,smoke,1,1,9,9\n", ""
    ),
    "boxes without titles": lines("", "{0},1,1,9,9,smoke\n{0},2,2,8,8,cloud\n", "{},,,,,\n")[12:]
    + "f0.jpg,,,,,\n",
    "a row for each object": lines(
        "file,label,count\n", "{0},cloud,2\n{0},smoke,1\n", "{},cloud,1\n"
    ),
    "a column for each class": lines("filename,fire,smoke\n", "{},1,1\n", "{},1,0\n"),
    "one column of true and false": lines("filename,Smoke\n", "{},TRUE\n", "{},FALSE\n"),
    "a flag beside the class": lines("file,label,smoke\n", "{},day,1\n", "{},day,-1\n"),
    "a row of units": lines("file,smoke\n-,[0 or 1]\n", "{},1\n", "{},0\n"),
    "classes in one cell": lines("file,labels\n", "{},cloud|smoke\n", "{},no smoke|cloud\n"),
    "tuples": lines("file,labels\n", "{},\"('cloud', 'smoke')\"\n", "{},()\n"),
    "arrays of postgres": lines("file;labels\n", "{};{{cloud,smoke}}\n", "{};{{cloud}}\n"),
    "lists from pandas": lines("file,labels\n", "{},\"['cloud', 'smoke']\"\n", "{},[]\n"),
    "json lines": lines(
        "", '{{"file_name": "{}", "label": "smoke"}}\n', '{{"file_name": "{}", "label": "clear"}}\n'
    ),
    "open images": lines(
        "ImageID,Source,LabelName,Confidence\n", "{},a,smoke,1\n", "{},a,smoke,0\n"
    ),
}


@pytest.mark.parametrize("name", TABLES)
def test_an_image_is_critical_if_any_of_its_classes_is(flat, tmp_path, name):
    assert critical_in(flat, put(tmp_path / "t", TABLES[name])) == (ODD, 12)


@pytest.mark.parametrize("cell", ["0 3", "[ 3 12]", "3;0"])
def test_a_cell_may_list_the_numbers_of_classes(flat, tmp_path, cell):
    labels = put(tmp_path / "t", lines("file,label\n", f"{{}},{cell}\n", "{},13 0\n"))
    assert critical_in(flat, labels, ["3"]) == (ODD, 12)


def test_a_critical_class_within_a_longer_one_is_pointed_out(flat, tmp_path, caplog):
    kinds = ["smoke", "haze smoke", "fire/smoke", "no smoke"] * 3
    labels = table(tmp_path / "t.csv", ["file", "tags"], zip(NAMES, kinds, strict=True))
    assert critical_in(flat, labels) == (set(NAMES[::4]), 12)
    assert "a critical label is part of them: 'fire/smoke', 'haze smoke'. If" in caplog.text


def test_an_untitled_column_with_the_critical_class_is_not_passed_over(flat, tmp_path):
    labels = put(tmp_path / "t", lines("", "{},cloud,smoke\n", "{},smoke\n"))
    with pytest.raises(InputError, match="cannot tell which column holds the classes"):
        opened(flat, labels)


def test_a_header_that_lacks_a_title_is_pointed_out(flat, tmp_path, caplog):
    opened(flat, put(tmp_path / "t", lines("file,label\n", "{},1,0\n", "{},0,1\n")))
    assert "'f0.jpg' is taken for a row's name" in caplog.text


def test_a_gap_in_a_critical_column_is_not_a_no(flat, tmp_path):
    labels = put(
        tmp_path / "t", TABLES["a column for each class"].replace("f0.jpg,1,0", "f0.jpg,1,")
    )
    assert critical_in(flat, labels) == (ODD, 11)


def test_a_class_that_is_critical_by_its_name_wins_too(flat, tmp_path):
    pets = [["cat"], ["dog"], ["cat", "dog"], ["dog"]] * 3
    labels = label_files.coco(tmp_path, list(map(Labelled, NAMES, pets)))
    assert critical_in(flat, labels, ()) == (set(NAMES) - set(NAMES[::4]), 12)


def test_critical_classes_that_only_occur_together(flat, tmp_path):
    assert critical_in(flat, label_files.coco(tmp_path, SMOKE), ["smoke", "cloud"]) == (ODD, 12)


@pytest.mark.parametrize("labels", ["train/labels", "data.yaml", "."])
@pytest.mark.parametrize("zipped", [False, True])
def test_yolo_as_it_is_published(tmp_path, labels, zipped):
    root = tmp_path / "yolo"
    for split, smoky in (("train", ODD), ("valid", set(NAMES) - ODD)):
        touch(root / split / "images", NAMES)
        for name in NAMES[1:]:  # an image without a file has no objects
            put(root / split / "labels" / f"{name[:-4]}.txt", "0 0.5 0.5 0.2 0.2" * (name in smoky))
    put(root / "data.yaml", "train: ../../elsewhere\nnames: [smoke]\n")
    put(root / "README.roboflow.txt", "Exported on a Tuesday.")
    data, labels = (
        (shutil.make_archive(root, "zip", root), labels) if zipped else (root, root / labels)
    )
    labels = data if labels == "." else labels
    assert critical_in(data, labels) == ({f"train/images/{name}" for name in ODD}, 12)


def test_darknet_keeps_labels_beside_the_images(flat):
    for name in ODD:
        put(flat / f"{name[:-4]}.txt", "1 0.5 0.5 0.2 0.2\r\n")
    assert critical_in(flat, flat, ["1"]) == (ODD, 12)
    put(flat / "classes.txt", "cloud\nsmoke\n")
    assert critical_in(flat, flat) == (ODD, 12)


def test_a_blank_line_among_the_names_of_classes_is_not_guessed_at(flat):
    put(flat / "f1.txt", "1 0.5 0.5 0.2 0.2")
    put(flat / "classes.txt", "cloud\r\r\nsmoke\r\r\n\n")
    assert critical_in(flat, flat) == ({"f1.jpg"}, 12)
    put(flat / "classes.txt", "cloud\n\nsmoke\nfire\n")
    with pytest.raises(InputError, match=r"classes\.txt: line 2 is blank"):
        opened(flat, flat)


def test_a_second_column_of_labels_under_one_title_is_pointed_out(flat, tmp_path, caplog):
    opened(flat, put(tmp_path / "a", lines("file,label,Label\n", "{},a,a\n", "{},b,b\n")))
    assert "both titled" not in caplog.text
    opened(flat, put(tmp_path / "b", lines("file,label,Label\n", "{},a,b\n", "{},b,b\n")))
    assert "Columns 2 and 3 are both titled 'label', and differ" in caplog.text


def names_by_split(data, labels):
    return {split: set(part.names) for split, part in opened(data, labels).items()}


def devkit(root, **lists):
    """A year of Pascal VOC, with a mask and a list for one class as it has them."""
    label_files.voc(touch(root, [f"JPEGImages/{name}" for name in NAMES]), SMOKE)
    touch(root, ["SegmentationClass/f1.png"])
    put(root / "ImageSets/Main/smoke_test.txt", "f0 -1\nf1  1\n")
    for kind, numbers in lists.items():
        put(root / f"ImageSets/Main/{kind}.txt", "".join(f"f{n}\r\n" for n in numbers))
    return root


@pytest.mark.parametrize(
    ("lists", "expected", "warning"),
    [
        (
            {"train": range(6), "val": (6, 7), "trainval": range(8), "test": range(8, 12)},
            {"train": range(6), "val": (6, 7), "test": range(8, 12)},
            "",
        ),
        ({"trainval": range(8), "test": (8, 9)}, {"train": range(8), "test": (8, 9)}, "none of"),
        ({"test": (10, 11)}, {"train": range(10), "test": (10, 11)}, ""),
        (
            {"train": range(9), "test": range(8, 12)},
            {"train": range(9), "test": (9, 10, 11)},
            "too",
        ),
        ({"train": range(12)}, {"all": range(12)}, ""),
    ],
)
def test_the_image_sets_of_voc_are_its_splits(tmp_path, caplog, lists, expected, warning):
    root = devkit(tmp_path / "VOC2007", **lists)
    expected = {split: {f"JPEGImages/f{n}.jpg" for n in own} for split, own in expected.items()}
    assert names_by_split(root, root / "Annotations") == names_by_split(root, root) == expected
    assert names_by_split(shutil.make_archive(root, "zip", root), "Annotations") == expected
    assert warning in caplog.text and ("earlier list" in caplog.text) == (warning == "too")


def test_each_year_of_voc_has_its_own_lists(tmp_path):
    devkit(tmp_path / "VOC2007", train=range(2, 12), test=(0, 1))
    devkit(tmp_path / "VOC2012", train=range(10), test=(10, 11))
    test = [(2007, 0), (2007, 1), (2012, 10), (2012, 11)]
    found = names_by_split(tmp_path, tmp_path)
    assert found["test"] == {f"VOC{year}/JPEGImages/f{n}.jpg" for year, n in test}
    assert len(found["train"]) == 20


def test_the_lists_of_darknet_split_images_without_labels_too(tmp_path):
    data = touch(tmp_path / "data/obj", NAMES)
    for name in ODD:
        put(data / f"{name[:-4]}.txt", "0 0.5 0.5 0.2 0.2\n")
    for kind, names in (("train", NAMES[:8]), ("valid", NAMES[8:])):
        put(data.parent / f"{kind}.txt", "".join(f"/home/a b/data/obj/{x}\n" for x in names))
    put(data.parent / "job.yaml", "namespace: a\n---\nnamespace: b\n")
    assert names_by_split(data, data) == {"train": set(NAMES[:8]), "val": set(NAMES[8:])}


@pytest.mark.parametrize("write", label_files.WITHOUT_PLACES)
def test_a_label_column_is_never_passed_over(flat, tmp_path, write, caplog):
    labels = write(tmp_path / "lists", SMOKE[:6])
    with pytest.raises(InputError, match=r"--label-column: .* has no column 'kind'\. Leave"):
        opened(flat, labels, label_column="kind")
    rows = [(name, "day", "smoke" if name in ODD else "clear") for name in NAMES[6:]]
    more = table(tmp_path / "more.csv", ["file", "label", "kind"], rows)
    assert critical_in(flat, [labels, more], label_column="kind") == (ODD, 12)
    assert f"--label-column does not apply to {labels}" in caplog.text


def test_in_coco_a_label_column_is_a_key_of_categories_or_images(flat, tmp_path):
    tree = json.loads(label_files.coco(tmp_path, SMOKE).read_text())
    for category in tree["categories"]:
        category["supercategory"] = {"smoke": "fire", "cloud": "weather"}[category["name"]]
    for number, image in enumerate(tree["images"]):
        image["light"] = "night" if number < 3 else "day"
    labels = put(tmp_path / "c.json", json.dumps(tree))
    assert critical_in(flat, labels, ["fire"], label_column="Supercategory") == (ODD, 12)
    assert critical_in(flat, labels, ["night"], label_column="light") == (set(NAMES[:3]), 12)


def test_a_critical_class_in_another_spelling_is_not_silently_normal(flat, tmp_path, caplog):
    kinds = [
        "red deer",
        "red\xa0deer",
        "Red  deer",
        "red deer.",
        "NA",
        "#REF!",
        *["fox"] * 6,
    ]
    labels = table(tmp_path / "t.csv", ["file", "label"], zip(NAMES, kinds, strict=True))
    assert critical_in(flat, labels, ["red deer"]) == (set(NAMES[:3]), 11)
    assert "'red deer.' counts as normal. If it means 'red deer'" in caplog.text
    assert "'na' counts as normal" in caplog.text


def test_objects_of_a_namesake_in_another_split_do_not_count(tmp_path):
    data = touch(tmp_path / "data", [f"train/{name}" for name in NAMES])
    train = label_files.coco(tmp_path / "train", SMOKE)
    test = label_files.coco(tmp_path / "test", [Labelled("f0.jpg", ["smoke"])])
    assert critical_in(data, [train, test]) == ({f"train/{name}" for name in ODD}, 12)


def test_namesakes_in_a_flattened_folder_are_refused(flat, tmp_path):
    labels = label_files.coco(tmp_path, [Labelled("a/f0.jpg", ["smoke"]), Labelled("b/f0.jpg", [])])
    with pytest.raises(InputError, match=r"a/f0\.jpg, b/f0\.jpg could each be f0\.jpg"):
        opened(flat, labels)


def test_a_camera_trap_image_without_annotation_is_not_empty(flat, tmp_path):
    tree = json.loads(label_files.coco(tmp_path, SMOKE, camera_traps=True).read_text())
    tree["annotations"] = [one for one in tree["annotations"] if one["image_id"] != "id0"]
    assert critical_in(flat, put(tmp_path / "c.json", json.dumps(tree))) == (ODD, 11)


def test_camtrap_tables_are_joined_by_media_id(flat, tmp_path):
    table(
        tmp_path / "media.csv",
        ["mediaID", "filePath"],
        [(n, f"flat/{x}") for n, x in enumerate(NAMES)],
    )
    rows = [(n, "animal", "Vulpes vulpes") if n % 2 else (n, "blank", "") for n in range(12)]
    header = ["mediaID", "observationType", "scientificName"]
    seen = table(tmp_path / "observations.csv", header, rows)
    assert (
        critical_in(flat, seen, ["animal"])
        == critical_in(flat, seen, ["vulpes vulpes"])
        == (ODD, 12)
    )
    table(seen, header, [(0, "unclassified", ""), *rows[1:]])
    assert critical_in(flat, seen, ["animal"]) == (ODD, 11)


def test_defects_that_occur_only_in_the_test_split_are_explained(tmp_path):
    data = touch(tmp_path, ["train/good/0.png", "test/good/0.png", "test/crack/0.png"])
    for critical in (["crack"], []):
        with pytest.raises(InputError, match=r"crack occur only in the test split.*Move some"):
            critical_in(data, None, critical)


def test_the_way_out_of_a_parquet_corpus_works(tmp_path, monkeypatch):
    pandas = pytest.importorskip("pandas")
    pytest.importorskip("pyarrow")
    tiny.picture("cats", 0).save(file := io.BytesIO(), "JPEG")
    rows = [{"image": {"bytes": file.getvalue(), "path": None}, "label": n % 2} for n in range(12)]
    (tmp_path / "hub/data").mkdir(parents=True)
    pandas.DataFrame(rows).to_parquet(shard := tmp_path / "hub/data/train-00000-of-00001.parquet")
    for data in (shard, tmp_path / "hub"):
        with pytest.raises(InputError, match=r"\.parquet: this is a Parquet file") as error:
            opened(data)
    monkeypatch.chdir(tmp_path)
    code = "\n".join(line[2:] for line in str(error.value).splitlines()[1:])
    exec(code, {"pandas": pandas, "os": os, "pathlib": pathlib, "FILE": shard})
    assert opened("images")["all"].readable().classes == ["0"] * 6 + ["1"] * 6


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
COCO = '{{"images": [{{"id": 1, "file_name": "f0.jpg"}}{}], "annotations": [{}], "categories": []}}'
FAULTS = {
    "entities": (
        "f0.xml",
        f'<!DOCTYPE a [<!ENTITY e0 "ha">{LAUGHS}]><annotation>&e9;</annotation>',
        "entities",
    ),
    "outside entity": (
        "f0.xml",
        '<!DOCTYPE a [<!ENTITY e SYSTEM "f1.txt">]><annotation>&e;</annotation>',
        "entities",
    ),
    "deep xml": ("f0.xml", "<annotation>" * 100_000, "nested too deeply"),
    "deep json": ("a.json", '{"images":' + "[" * 100_000, "nested too deeply"),
    "deep line": ("a.jsonl", '{"a": 1}\n' + "[" * 100_000, "line 2: .* nested too deeply"),
    "deep yaml": ("a.yaml", "names: " + "[" * 100_000, "nested too deeply|nesting depth"),
    "other xml": ("a.xml", "<annotations><image/></annotations>", "XML of <annotations>"),
    "nameless object": ("f0.xml", "<annotation><object/></annotation>", "object 1 has no <name>"),
    "other json": ("a.json", '{"f0.jpg": {"regions": []}}', "neither COCO nor"),
    "cut line": ("a.jsonl", '{"a": 1}\n{"a": ', "line 2: cannot read it as JSON"),
    "one id twice": (
        "a.json",
        COCO.format(', {"id": 1, "file_name": "f1.jpg"}', ""),
        "two images have the id 1",
    ),
    "no such category": (
        "a.json",
        COCO.format("", '{"image_id": 1, "category_id": 5}'),
        "the category 5",
    ),
    "no box": ("f0.txt", "smoke\n", "f0.txt, line 1: 'smoke' is no object"),
    "no such class": ("f0.txt", "\n7 0 0 1 1\n", "line 2: classes.txt has no name for class 7"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_faults_are_named(flat, tmp_path, fault):
    name, text, message = FAULTS[fault]
    path = put(tmp_path / "labels" / name, text)
    put(path.with_name("classes.txt"), "smoke\n")
    put(path.with_name("f1.txt"), "")
    with pytest.raises(InputError, match=message):
        opened(flat, path.parent if name.endswith(".txt") else path)


@pytest.mark.parametrize("start", [b'{"images": [', b"file,label\n"])
def test_a_gzip_past_the_limit_is_refused_without_being_kept(flat, tmp_path, monkeypatch, start):
    monkeypatch.setattr("fredi_jax._base.tables.MAX_BYTES", 2**22)
    (path := tmp_path / "labels.gz").write_bytes(
        gzip.compress(start) + gzip.compress(b" " * 2**20) * 1000
    )
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to over the limit"):
        opened(flat, path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


@pytest.mark.parametrize("write", [label_files.coco, label_files.json_list, label_files.boxes])
def test_a_path_in_the_labels_cannot_lead_out_of_the_corpus(flat, tmp_path, write, caplog):
    outside = touch(tmp_path, ["secret.jpg"]) / "secret.jpg"
    paths = ["../secret.jpg", str(outside), f"file://{outside}"]
    labels = write(tmp_path / "lists", SMOKE + [Labelled(path, ["smoke"]) for path in paths])
    assert sorted(opened(flat, labels)["all"].names) == sorted(NAMES)
    assert "Left out 3 rows without a file" in caplog.text


def test_a_member_of_zipped_labels_cannot_be_written_elsewhere(flat, tmp_path):
    with zipfile.ZipFile(tmp_path / "labels.zip", "w") as archive:
        archive.writestr("../" * 20 + f"{tmp_path}/escaped.csv", TABLES["boxes"])
    assert critical_in(flat, tmp_path / "labels.zip") == (ODD, 12)
    assert not (tmp_path / "escaped.csv").exists()
