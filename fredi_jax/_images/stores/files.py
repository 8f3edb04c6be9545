"""The files of a folder or a zip, or one file alone, by their relative paths."""

import contextlib
import copy
import os
import re
import threading
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._images import layout
from fredi_jax._images.decoding import check_bytes

_ZIP_UTF8_FLAG = 0x800
_WANTED = "Give a folder, a zip, a picture, a video or tfds:NAME."
_FROM_PARQUET = """If it is a data set of the Hugging Face hub, save its images in class folders:
  for row in pandas.read_parquet(FILE).itertuples():
      os.makedirs(f"images/{row.label}", exist_ok=True)
      pathlib.Path(f"images/{row.label}/{row.Index}.jpg").write_bytes(row.image["bytes"])"""
_LOOKED_AT = 20  # files of a corpus without images


class Files:
    """The files at `path`, which any thread may read. A zip is never unpacked."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._archive: zipfile.ZipFile | None = None
        self._lock = threading.Lock()
        self._entries: dict[str, Path | zipfile.ZipInfo]
        self._alone: str | None = None  # whether the one file is a picture or a video
        if path.is_dir():
            self._entries = {_text(file.relative_to(path)): file for file in walk(path)}
        elif not path.exists():
            raise InputError(f"{path}: no such folder or file. {_WANTED}")
        elif (kind := _kind(path)) == "zip":
            self._archive = _archive(path)
            self._entries = {_member_name(member): member for member in self._archive.infolist()}
        else:
            self._entries, self._alone = {_text(Path(path.name)): path}, kind

    def names(self) -> list[str]:
        """The relative paths of all files, with / between folders."""
        return sorted(self._entries)

    def images(self) -> list[str]:
        """Those that are meant to be pictures or videos."""
        return [name for name in self.names() if self._alone or layout.is_image(name)]

    def is_video(self, name: str) -> bool:
        """Whether one of the `images` is a video."""
        return self._alone == "video" if self._alone else layout.has_video_ending(name)

    def place(self, name: str) -> str:
        """A file's place, for messages."""
        return str(self.path) if self._alone else f"{self.path}: {name}"

    def unpack(self, wanted: re.Pattern[str], folder: Path, limit_bytes: int) -> None:
        """Of a zip, copy the members that `wanted` finds. None can land outside `folder`."""
        if not self._archive:
            return
        members = {
            name: entry
            for name, entry in self._entries.items()
            if isinstance(entry, zipfile.ZipInfo) and wanted.search(name)
        }
        if sum(member.file_size for member in members.values()) > limit_bytes:
            raise InputError(
                f"the labels in {self.path} unpack to over {limit_bytes >> 20:,} MiB. Unpack those "
                "that you need."
            )
        folder.mkdir(parents=True)
        for name, member in members.items():
            renamed = copy.copy(member)
            renamed.filename = name
            try:
                self._archive.extract(renamed, folder)
            except (zipfile.BadZipFile, zlib.error, RuntimeError, OSError) as error:
                raise InputError(f"{self.place(name)} cannot be unpacked: {error}.") from error

    def refuse_others(self) -> None:
        """Name the format of a corpus without images, if its files have one that is known."""
        for name in (name for name in self.names()[:_LOOKED_AT] if not name.endswith("/")):
            with (
                contextlib.suppress(OSError, RuntimeError, zipfile.BadZipFile),
                self.open(name) as file,
            ):
                if found := signatures.of_bytes(file.read(signatures.HEAD_BYTES)):
                    raise _wrong_format(self.place(name), found)

    def open(self, name: str) -> IO[bytes]:
        """One file, to be read and sought in."""
        entry = self._entries[name]
        if isinstance(entry, Path):
            return entry.open("rb")
        assert self._archive
        file = self._archive.open(entry)
        vars(file)["MAX_SEEK_READ"] = 2**20  # it seeks by reading, 16 MiB at a time
        return file

    def read(self, name: str) -> bytes:
        """The bytes of one file that is short enough to be an image."""
        entry = self._entries[name]
        if isinstance(entry, Path):
            check_bytes(entry.stat().st_size)
            return entry.read_bytes()
        check_bytes(entry.file_size)
        with self._lock, self.open(name) as file:
            return file.read(entry.file_size)


def _kind(path: Path) -> str:
    """Zip, picture or video, by the file's first bytes and else by its name."""
    with path.open("rb") as file:
        found = signatures.of_bytes(file.read(signatures.HEAD_BYTES))
    if found is None and layout.has_image_ending(path.name):
        return "video" if layout.has_video_ending(path.name) else "picture"
    if found and found.key not in ("zip", "picture", "video"):
        raise _wrong_format(str(path), found)
    return found.key if found else "zip"


def _wrong_format(place: str, found: signatures.Format) -> InputError:
    if found.key in ("picture", "video"):
        return InputError(
            f"{place}: this is {found.name}, but its name does not end as one's does."
        )
    packed = found.way_out.startswith(("Unpack", "Fetch")) or found.key == "dicom"
    way_out = _FROM_PARQUET if found.key == "parquet" else found.way_out if packed else _WANTED
    return signatures.WrongFormatError(place, found, way_out)


def _archive(path: Path) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(path)
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{path}: this is no zip file, picture or video, or an incomplete one. {_WANTED}"
        ) from error


def _text(path: Path) -> str:
    """A path as valid text, even if the file system holds it in another encoding."""
    return os.fsencode(path.as_posix()).decode(errors="backslashreplace")


def walk(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Every file below `folder`, following links unless they lead in a circle."""
    real = folder.resolve()
    if real in above:
        return
    for entry in folder.iterdir():
        if not entry.is_dir():
            yield entry
        elif not layout.is_clutter(entry.name):
            yield from walk(entry, above | {real})


def _member_name(member: zipfile.ZipInfo) -> str:
    name = member.filename.replace("\\", "/")
    if member.flag_bits & _ZIP_UTF8_FLAG:
        return name
    try:  # macOS writes UTF-8 without saying so
        return name.encode("cp437").decode()
    except UnicodeError:
        return name
