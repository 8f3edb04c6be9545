"""Opening a corpus: a folder, a zip file, a TFDS data set or one image."""

import os
import threading
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images import label_table, layout, left_out, tfds
from fredi_jax._images.decoding import check_bytes
from fredi_jax._images.images import Images
from fredi_jax._images.reading import Reading

_ZIP_UTF8_FLAG = 0x800

Files = tuple[dict[str, object], Callable[..., bytes]]  # keys by relative path, and their reader


def open_splits(data: PathLike, reading: Reading | None = None) -> dict[str, Images]:
    """The splits of a corpus among train, val and test, or a single one named `all`.

    Nothing is decoded yet; see `Images.readable`.
    """
    source, reading = os.fspath(data), reading or Reading()
    path = Path(source).expanduser()
    if source.startswith(tfds.PREFIX) or tfds.prepared_folder(path):
        splits = tfds.open_splits(source, reading)
    else:
        splits = _open_files(source, path, reading)
    return {name: replace(part, pixel_range=reading.pixel_range) for name, part in splits.items()}


def _open_files(source: str, path: Path, reading: Reading) -> dict[str, Images]:
    keys, read = _files(path)
    paths = sorted(filter(layout.is_image, keys))
    if not paths:
        raise InputError(
            f"{source}: there are no images here. Expected one folder for each class, holding "
            "JPEG, PNG or similar files."
        )
    paths = left_out.not_ignored(source, paths, reading.ignore)
    paths = left_out.without_masks(paths, lambda name: read(keys[name]))
    if reading.labels is None:
        arranged = layout.arrange(left_out.without_copies(paths))
    else:
        arranged = label_table.arrange(paths, reading.labels, reading.label_column)
    return {
        split: Images(
            source,
            names=[name for _, name in files],
            classes=[kind for kind, _ in files],
            keys=[keys[name] for _, name in files],
            read=read,
        )
        for split, files in arranged.items()
    }


def choose_split(splits: dict[str, Images], name: str) -> Images:
    """The split of that name; a corpus without split folders is taken whole."""
    if layout.UNSPLIT in splits:
        return splits[layout.UNSPLIT]
    if name not in splits:
        source = next(iter(splits.values())).source
        raise InputError(
            f"{source}: there is no {name} split, only {' and '.join(sorted(splits))}. "
            "Choose one of those, or give the folder that holds the class folders."
        )
    return splits[name]


def _files(path: Path) -> Files:
    if path.is_dir():
        return {_text(file.relative_to(path)): file for file in _walk(path)}, _read_file
    if not path.exists():
        raise InputError(f"{path}: no such folder or file. Give a folder, a zip or tfds:NAME.")
    if layout.is_image(path.name):
        return {_text(Path(path.name)): path}, _read_file
    try:
        return _zip_files(zipfile.ZipFile(path))
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path}: this is no zip file, or an incomplete one. Give a folder, a zip or tfds:NAME."
        ) from error


def _text(path: Path) -> str:
    """A path as valid text, even if the file system holds it in another encoding."""
    return os.fsencode(path.as_posix()).decode(errors="backslashreplace")


def _walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file below `folder`, following links unless they lead in a circle."""
    real = folder.resolve()
    if real in above:
        return
    for entry in folder.iterdir():
        if not entry.is_dir():
            yield entry
        elif not layout.is_clutter(entry.name):
            yield from _walk(entry, above | {real})


def _read_file(path: Path) -> bytes:
    check_bytes(path.stat().st_size)
    return path.read_bytes()


def _zip_files(archive: zipfile.ZipFile) -> Files:
    lock = threading.Lock()

    def read(member: zipfile.ZipInfo) -> bytes:
        check_bytes(member.file_size)
        with lock, archive.open(member) as file:
            return file.read(member.file_size)

    return {_member_name(member): member for member in archive.infolist()}, read


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename.replace("\\", "/")
    if member.flag_bits & _ZIP_UTF8_FLAG:
        return name
    try:  # macOS writes UTF-8 without saying so
        return name.encode("cp437").decode()
    except UnicodeError:
        return name
