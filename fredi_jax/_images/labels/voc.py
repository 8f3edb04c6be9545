"""Pascal VOC: an XML file for each image, with an element for each object."""

from collections.abc import Sequence
from pathlib import Path

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats.trees import parse_xml
from fredi_jax._base.sheets import naming
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import Rows

_MAX_BYTES = 2**24


def rows_of(paths: Sequence[Path], names: FileNames) -> Rows:
    """A row for each of the XML files of one folder."""
    files, classes = zip(*(_row(path, names) for path in paths), strict=True)
    return Rows(files, classes, "read as Pascal VOC", lambda row: paths[row].name, of_objects=True)


def _row(path: Path, names: FileNames) -> tuple[str, tuple[str, ...]]:
    with naming(path):
        root = parse_xml(read_text(path, _MAX_BYTES))
        if root.tag.lower() != "annotation":
            raise InputError(
                f"this is XML of <{root.tag}>, and Pascal VOC is of <annotation>. Export the "
                "labels as Pascal VOC, COCO or YOLO."
            )
        # The parts of an object, such as a person's hand, lie within it and are no objects.
        objects = [*root.iterfind("object"), *root.iterfind("objects/object")]
        classes = [one.findtext("name", "").strip() for one in objects]
        if "" in classes:
            raise InputError(f"object {classes.index('') + 1} has no <name>. Give it its class.")
    # Renaming a picture with its XML file leaves the old <filename> inside.
    own, written = names.beside(path), root.findtext("filename", "").strip()
    stale = names.find(own) or not written or path.with_name(f"{Path(written).stem}.xml").is_file()
    return own if stale else written, tuple(dict.fromkeys(classes))
