"""YOLO: a text file for each image, with a line for each object."""

import re
from collections.abc import Sequence
from pathlib import Path

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import naming
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import Rows
from fredi_jax._network.files import documents

_MAX_BYTES = 2**24
_NAME_LISTS = ("classes.txt", "*.names", "*.labels")
_LEVELS_UP = 3  # from data/train/labels or data/labels/train to data, and one to spare
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
# A box, a polygon or a pose: the class, and then four numbers or more.
_OBJECT = re.compile(rf"(\d+)(?:\.0*(?:e\+00)?)?(?:\s+{_NUMBER}){{4,}}+")


def rows_of(paths: Sequence[Path], names: FileNames, described: Path | None) -> Rows:
    """A row for each of the text files of one folder. The file `described` names the classes."""
    source, known = _class_names(paths[0].parent, described)
    paths = [path for path in paths if path.name != "classes.txt"]
    files = [names.beside(path) for path in paths]
    return Rows(
        files=files,
        classes=[
            _classes(path, known, source) if names.find(file) else ()
            for path, file in zip(paths, files, strict=True)
        ],
        how=f"read as YOLO, with the names in {source}" if known else "read as YOLO, by number",
        place=lambda row: paths[row].name,
        of_objects=True,
        omits_empty=True,
    )


def _class_names(folder: Path, described: Path | None) -> tuple[str, dict[int, str]]:
    """The nearest file that names the classes, and its names by number."""
    near = [folder.absolute(), *folder.absolute().parents][: _LEVELS_UP + 1]
    patterns = ("data.y*ml", "*.y*ml", *_NAME_LISTS)
    nearby = (path for above in near for glob in patterns for path in sorted(above.glob(glob)))
    for path in [described] if described else nearby:
        with naming(path):
            if path.is_file() and (known := _names_in(path)):
                return path.name, known
    if described:
        raise InputError("has no list of `names`, as YOLO's data.yaml has. Add it.")
    return "", {}


def _names_in(path: Path) -> dict[int, str]:
    text = read_text(path, _MAX_BYTES)
    if path.suffix.lower() not in (".yaml", ".yml"):
        lines = [line.strip() for line in text.rstrip().splitlines()]
        listed = lines if any(lines[1::2]) else lines[::2]  # some files double each line's end
        if "" in listed:  # tools differ on whether it takes a number
            raise InputError(f"line {lines.index('') + 1} is blank. Name that class, or delete it.")
        return dict(enumerate(listed))
    if not re.search(r"\bnames\W?\s*:", text):  # it may be any YAML file nearby
        return {}
    tree = documents.parse(text, "YAML")
    known = tree.get("names") if isinstance(tree, dict) else None
    try:
        pairs = known.items() if isinstance(known, dict) else enumerate(known or ())
        return {} if isinstance(known, str) else {int(key): str(name) for key, name in pairs}
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot read its names: {error}. Correct that.") from error


def _classes(path: Path, known: dict[int, str], source: str) -> tuple[str, ...]:
    found: dict[str, None] = {}
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        if not (line := line.partition("#")[0].strip()):
            continue
        if not (match := _OBJECT.fullmatch(line)) or len(match[1]) > 9:
            raise InputError(
                f"{path.name}, line {number}: {line[:80]!r} is no object of YOLO, which is a "
                "class's number and a box, such as 0 0.5 0.5 0.2 0.1. Correct it."
            )
        kind = int(match[1])
        if known and kind not in known:
            raise InputError(
                f"{path.name}, line {number}: {source} has no name for class {kind}; it names "
                f"{min(known)} to {max(known)}. Correct one of them."
            )
        found[known.get(kind, str(kind))] = None
    return tuple(found)
