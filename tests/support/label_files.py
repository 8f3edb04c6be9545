"""The same labels, written in each format. A writer returns what --labels is given."""

import csv
import gzip
import json
import zipfile
from datetime import UTC, datetime
from pathlib import PurePath
from typing import NamedTuple
from xml.sax.saxutils import escape

import yaml


class Labelled(NamedTuple):
    path: str
    objects: list[str]
    site: str = ""
    camera: str = ""
    time: int = 0

    @property
    def date(self):
        return datetime.fromtimestamp(self.time, UTC).isoformat()


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def table(path, header, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *rows])
    return path


def names_in(images):
    return sorted({name for image in images for name in image.objects})


def coco(folder, images, camera_traps=False):
    names = ["empty"] * camera_traps + names_in(images)
    entries, annotations = [], []
    for number, image in enumerate(images):
        key = f"id{number}" if camera_traps else number
        entries.append({"id": key, "file_name": image.path, "width": 16, "height": 12})
        if camera_traps:
            entries[-1] |= {"location": image.site, "seq_id": image.camera, "datetime": image.date}
        for name in image.objects or ["empty"] * camera_traps:
            category = 3 * names.index(name)
            annotations.append({"id": len(annotations), "image_id": key, "category_id": category})
    categories = [{"id": 3 * number, "name": name} for number, name in enumerate(names)]
    tree = {"images": entries, "annotations": annotations[::-1], "categories": categories[::-1]}
    return put(folder / "coco.json", json.dumps(tree))


def camera_traps(folder, images):
    with zipfile.ZipFile(folder / "traps.json.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(coco(folder, images, camera_traps=True), "traps.json")
    return folder / "traps.json.zip"


def yolo(folder, images):
    names = names_in(images)
    put(folder / "data.yaml", yaml.safe_dump({"names": dict(enumerate(names))}))
    for image in images:
        lines = [f"{names.index(name)} 0.5 .5 0.25 1e-2\n" for name in image.objects]
        put(folder / "labels" / PurePath(image.path).with_suffix(".txt"), "".join(lines))
    return folder / "labels"


def voc(folder, images):
    for image in images:
        part = "<part><name>smoke</name></part>"
        objects = "".join(f"<object>{part}<name>{escape(x)}</name></object>" for x in image.objects)
        text = f"<annotation><filename>before renaming.jpg</filename>{objects}</annotation>"
        put(folder / "Annotations" / PurePath(image.path).with_suffix(".xml"), text)
    return folder / "Annotations"


def _place(image):
    return {"site": image.site, "sequence": image.camera, "time": image.time}


def json_lines(folder, images):
    records = [
        {
            "file_name": x.path,
            "objects": {"bbox": [[1, 2, 3, 4]] * len(x.objects), "category": x.objects},
        }
        | _place(x)
        for x in images
    ]
    path = folder / "metadata.jsonl.gz"
    path.write_bytes(gzip.compress("\n".join(map(json.dumps, records)).encode()))
    return path


def json_list(folder, images):
    records = [
        {"image": x.path, "annotations": [{"label": name} for name in x.objects]} | _place(x)
        for x in images
    ]
    return put(folder / "list.json", json.dumps(records, indent=1))


def boxes(folder, images):
    rows = [
        [x.path, *([1, 2, 3, 4] if name else [""] * 4), name, *_place(x).values()]
        for x in images
        for name in x.objects or [""]
    ]
    return table(folder / "boxes.csv", ["file", *"xywh", "what", "site", "sequence", "time"], rows)


def columns(folder, images):
    names = names_in(images)
    rows = [
        [x.path, *(int(name in x.objects) for name in names), *_place(x).values()] for x in images
    ]
    return table(folder / "columns.csv", ["file", *names, "site", "sequence", "time"], rows)


def camtrap(folder, images, events=False):
    sites = {x.camera: x.site for x in images}
    table(folder / "deployments.csv", ["deploymentID", "locationID"], sites.items())
    media = [[f"m{n}", x.camera, x.date, f"media/{x.path}"] for n, x in enumerate(images)]
    table(folder / "media.csv", ["mediaID", "deploymentID", "timestamp", "filePath"], media)
    header = "deploymentID mediaID eventStart eventEnd observationType scientificName"
    seen = [
        [x.camera, "" if events else f"m{n}", x.date, x.date, "animal" if name else "blank", name]
        for n, x in enumerate(images)
        for name in x.objects or [""]
    ]
    return table(folder / "observations.csv", header.split(), seen)


def camtrap_events(folder, images):
    return camtrap(folder, images, events=True).parent


WITHOUT_PLACES = (coco, yolo, voc)
WITH_PLACES = (camera_traps, json_lines, json_list, boxes, columns, camtrap, camtrap_events)
