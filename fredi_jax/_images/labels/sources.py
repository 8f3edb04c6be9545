"""Opening what --labels names: where it lies, and which reader its content calls for."""

import contextlib
import logging
import os
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import parse_json_or_lines
from fredi_jax._base.sheets import naming
from fredi_jax._base.tables import MAX_BYTES, TableFile
from fredi_jax._base.text import listed
from fredi_jax._images import layout
from fredi_jax._images.labels import camtrap, coco, records, split_lists, table, voc, yolo
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.matching import Labels
from fredi_jax._images.labels.rows import Rows
from fredi_jax._images.reading import Reading
from fredi_jax._images.stores.files import Files, walk

_LIST = re.compile(r"\.(csv|tsv|xlsx|json|jsonl|ndjson)(\.gz)?$", re.I)
_ANY_LABELS = re.compile(rf"{_LIST.pattern}|\.(txt|xml|ya?ml|names|labels)$", re.I)
_JSON = re.compile(r"\.(json|jsonl|ndjson)(\.gz)?$", re.I)
_MAX_JSON_BYTES = 2**30  # as it lies on disk; COCO's own file has 448 MB
_FORMATS = "a table, COCO, JSON Lines, Camtrap DP, or a folder of YOLO or Pascal VOC files"

_log = logging.getLogger(__name__)


def open_labels(corpus: Files, paths: Sequence[str], reading: Reading) -> Labels:
    """All label files of `reading`, matched with the images at `paths` of the `corpus`."""
    names, files, splits = FileNames(paths), {}, dict[str, str]()
    for given in (os.fspath(one) for one in reading.labels):
        with naming(given), _on_disk(given, corpus) as path:
            found = _read(path, names, reading)
            base = path if path.is_dir() else path.parent
            for part, rows in found:
                inner = f"{given.rstrip('/')}/{part.relative_to(base)}"
                shown = given if part in (path, base) else inner
                files[shown] = replace(rows, source=shown)
            splits |= split_lists.read((part for part, _ in found if part.is_dir()), names)
    _check_chosen(list(files.values()), reading.label_column)
    return Labels(paths, names, list(files.values()), splits)


def _check_chosen(files: Sequence[Rows], title: str | None) -> None:
    """Refuse a column of classes that no file has. Formats without columns may join a table."""
    without = [file for file in files if not file.has_chosen]
    if title is None or not without:
        return
    if len(without) == len(files):
        raise InputError(
            f"--label-column: {files[0].source} is {files[0].how}, and has no column {title!r}. "
            "Leave the option out. It names a column of a table, or in COCO a key of the "
            "categories or images, such as supercategory."
        )
    _log.warning("--label-column does not apply to %s.", listed([x.source for x in without]))


def candidates(corpus: Files) -> list[str]:
    """The files and folders within a corpus that look like labels, for advice."""
    stems = {layout.without_ending(name).rpartition("/")[2] for name in corpus.images()}
    found: dict[str, None] = {}
    for name in corpus.names():
        path = Path(name)
        if _LIST.search(name) and not any(map(layout.is_clutter, path.parts)):
            found[name] = None
        elif path.suffix in (".txt", ".xml") and path.stem in stems:
            found[str(path.parent)] = None
    return [str(corpus.path / name) if corpus.path.is_dir() else name for name in found]


@contextlib.contextmanager
def _on_disk(given: str, corpus: Files) -> Iterator[Path]:
    """The file or folder itself, or the one of that name in the corpus. Zipped ones are copied."""
    path = Path(given).expanduser()
    if not path.exists() and corpus.path.is_dir() and (corpus.path / given).exists():
        path = corpus.path / given
    found = signatures.of_file(path)
    zipped = found is not None and found.key == "zip" and path.suffix.lower() != ".xlsx"
    if path.exists() and not zipped:
        yield path
        return
    inner = "" if zipped else given.removeprefix(f"{corpus.path}/")
    with tempfile.TemporaryDirectory() as temporary:
        copy = Path(temporary, *"1234")  # so deep that no reader looks above it
        (Files(path) if zipped else corpus).unpack(_ANY_LABELS, copy, _MAX_JSON_BYTES)
        if not (copy / inner).exists():
            raise InputError(f"no such file or folder. Give {_FORMATS}.")
        try:
            yield copy / inner
        except InputError as error:
            raise InputError(str(error).replace(f"{copy}/", "")) from error


def _read(path: Path, names: FileNames, reading: Reading) -> list[tuple[Path, Rows]]:
    """The rows of each file or folder of labels at `path`."""
    if path.is_dir():
        return _read_folder(path, names, reading, None)
    if path.suffix.lower() in (".yaml", ".yml"):
        return _read_folder(path.parent, names, reading, path)
    if path.name.lower().partition(".")[0] in (*camtrap.TABLES, "datapackage"):
        if camtrap.is_package(path.parent):
            return [(path, camtrap.rows_of(path.parent, names, reading))]
        if path.name == "datapackage.json":
            raise InputError("Camtrap DP needs observations.csv and media.csv beside it.")
    if path.stat().st_size > MAX_BYTES and _JSON.search(path.name):
        text = read_text(path, _MAX_JSON_BYTES)
    else:
        text = (file := TableFile(path)).text
        kind = (known := signatures.of_text(text)) and known.key
        if kind == "xml" or text.lstrip().startswith("<annotation"):
            return [(path, voc.rows_of([path], names))]
        if kind != "json" and not _JSON.search(path.name):
            return [(path, table.rows_of(table.sheet_of(file, names), names, reading))]
    tree = parse_json_or_lines(text)
    if coco.is_coco(tree):
        return [(path, coco.rows_of(tree, reading.label_column, reading.critical))]
    return [(path, table.rows_of(records.sheet_of(tree), names, reading))]


def _read_folder(
    folder: Path, names: FileNames, reading: Reading, described: Path | None
) -> list[tuple[Path, Rows]]:
    """A file for each image, in any subfolders; or else the lists that the folder holds."""
    if not described and camtrap.is_package(folder):
        return [(folder, camtrap.rows_of(folder, names, reading))]
    inside = sorted(path for path in walk(folder) if not layout.is_clutter(path.name))
    for ending in (".txt",) if described else (".xml", ".txt"):
        by_folder = defaultdict(list)
        for path in (path for path in inside if path.suffix.lower() == ending):
            by_folder[path.parent].append(path)
        if ending == ".xml":
            found = [(above, voc.rows_of(own, names)) for above, own in by_folder.items()]
        else:
            found = [
                (above, yolo.rows_of(own, names, described))
                for above, own in by_folder.items()
                if any(names.find(names.beside(path)) for path in own)
            ]
        if found:
            return found
    found = []
    for path in (path for path in inside if _LIST.search(path.name) and not described):
        with naming(path):
            found += _read(path, names, reading)
    if not found:
        raise InputError(
            f"there are no labels here of images such as {names.example}. Give {_FORMATS}."
        )
    return found
