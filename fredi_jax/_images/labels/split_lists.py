"""Lists of the images in each split, as in Pascal VOC's ImageSets or Darknet's train.txt."""

import logging
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from fredi_jax._base.decoding import read_text
from fredi_jax._base.tables import MAX_BYTES
from fredi_jax._base.text import counted, listed
from fredi_jax._images.labels.file_names import FileNames

# An image belongs to the first list that names it. Those like cat_train.txt are of one class.
_LISTS = {"train": "train", "val": "val", "valid": "val", "trainval": "train", "test": "test"}
# Where they lie, as seen from a folder of labels. Further up, a train.txt may be anybody's.
_HOMES = ("ImageSets/Main", "../ImageSets/Main", "../../ImageSets/Main", "../ImageSets", ".", "..")

_log = logging.getLogger(__name__)


def read(folders: Iterable[Path], names: FileNames) -> dict[str, str]:
    """The split of each image in the lists that lie nearest to these `folders` of labels."""
    splits: dict[str, str] = {}
    for lists, folder in {_nearest(folder): folder for folder in folders}.items():
        for path in lists:
            kind, images = path.stem.lower(), list(_images_in(path, folder, names))
            twice = [x for x in images if splits.setdefault(x, _LISTS[kind]) != _LISTS[kind]]
            if twice and kind != "trainval":
                _log.warning(
                    "%s of %s are in an earlier list too, and stay in its split: %s.",
                    *(counted(len(twice), "image"), path.name, listed(twice)),
                )
    return splits


def _nearest(folder: Path) -> tuple[Path, ...]:
    for home in (Path(os.path.normpath(folder.absolute() / home)) for home in _HOMES):
        found = {path.stem.lower(): path for path in home.glob("[TtVv]*.txt")}
        if lists := tuple(found[kind] for kind in _LISTS if kind in found):
            return lists
    return ()


def _images_in(path: Path, folder: Path, names: FileNames) -> Iterator[str]:
    """A line names an image, and may go on to its file of labels."""
    for line in filter(None, map(str.strip, read_text(path, MAX_BYTES).splitlines())):
        found = names.find(line.split()[0]) if ".xml" in line else names.find(line)
        # Of namesakes, as in VOC2007 and VOC2012, it is the one that these labels are of.
        yield from found if len(found) < 2 else names.find(names.beside(folder / f"{line}.xml"))
