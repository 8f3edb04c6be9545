"""Opening a zip of images with COCO labels, beside Python's own reading of the same two files."""

import json
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import harness
from harness import Row

from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import open_splits

OBJECTS = 3  # in two images of three


def write(folder: Path, count: int) -> tuple[Path, Path]:
    """COCO Camera Traps with bursts of three frames. Nothing is decoded, so files are empty."""
    images = [
        {
            "id": number,
            "file_name": f"site{number % 200}/IMG_{number}.jpg",
            "location": number % 200,
            "seq_id": f"{number % 200}-{number // 600}",
            "datetime": f"2024-05-01 10:00:{number // 200 % 3:02}",
        }
        for number in range(count)
    ]
    boxes = [
        {
            "id": OBJECTS * n + box,
            "image_id": n,
            "category_id": (n + box) % 20,
            "bbox": [1, 2, 3, 4],
        }
        for n in range(count)
        for box in range(OBJECTS * (n % 3 > 0))
    ]
    kinds = [{"id": number, "name": f"species {number}"} for number in range(20)]
    data, labels = folder / "images.zip", folder / "coco.json"
    labels.write_text(json.dumps({"images": images, "annotations": boxes, "categories": kinds}))
    with zipfile.ZipFile(data, "w") as archive:
        for image in images:
            archive.writestr(str(image["file_name"]), b"")
    return data, labels


def parse_only(data: Path, labels: Path) -> None:
    zipfile.ZipFile(data).close()
    json.loads(labels.read_bytes())


def cpu_seconds(work: Callable[[], object]) -> float:
    """Both run on one thread, so this is their time on an idle machine."""
    start = time.process_time()
    work()
    return time.process_time() - start


def loading(count: int) -> Row:
    with tempfile.TemporaryDirectory() as scratch:
        data, labels = write(Path(scratch), count)
        reading = Reading(labels, critical=["species 1"])
        ours = cpu_seconds(partial(open_splits, data, reading))
        floor = cpu_seconds(partial(parse_only, data, labels))
        size = labels.stat().st_size / 1e6
    return {"images": count, "MB": size, "s": ours, "parsing alone s": floor, "ratio": ours / floor}


def measure(quick: bool) -> list[Row]:
    return [loading(count) for count in ((2000, 20_000) if quick else (20_000, 200_000))]


if __name__ == "__main__":
    harness.main(measure)
