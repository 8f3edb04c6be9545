"""Which split and class each file of a corpus belongs to, judged by its path alone."""

import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import TypeVar

from fredi_jax._base.errors import check_choice
from fredi_jax._base.text import left_out

UNSPLIT = "all"

T = TypeVar("T")
Folder = tuple[str, ...]
Splits = dict[str, list[tuple[str, str]]]  # the (class, path) pairs of each split

# HEIC is listed so that such photographs are named as unreadable and not passed over in silence.
_ENDINGS = re.compile(r"\.(jpe?g?|jfif|png|bmp|gif|tiff?|webp|avif|p[bgpn]m|hei[cf])$", re.I)
_VIDEO_ENDINGS = re.compile(
    r"\.(mp4|m4v|mov|3gp|avi|mkv|webm|mpe?g|m2?ts|ts|wmv|asf|flv|ogv|h?26[45]|hevc|mjpe?g|dav|mxf)$",
    re.I,
)
_SPLIT = re.compile(
    r"(.*[ _-])?(train|val|test)(?:ing|id|idation)?(?:[ _-]?(?:set|data|dataset|images|imgs))?"
    r"[ _-]?\d*",
    re.I,
)
_REMEMBERED_FOLDERS = 4096
_CLUTTER = ("__macosx", "@eadir", "$recycle.bin")


def canonical(name: str) -> str:
    """A name as people compare it: whatever the case, and however accents are encoded."""
    return unicodedata.normalize("NFC", name).casefold()


def checked_split(name: str) -> str:
    """The split that a user means by `name`: train, val or test."""
    split = split_named(name) or name
    check_choice("split", split, ("train", "val", "test"))
    return split


def split_named(name: str) -> str | None:
    """`train`, `val` or `test` for names such as `training_set`, `Valid` and `seg_test`."""
    match = _SPLIT.fullmatch(name)
    return match[2].lower() if match else None


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, or left behind by a file manager."""
    return name.startswith(".") or name.lower() in _CLUTTER


def has_image_ending(name: str) -> bool:
    """Whether a name ends as an image's or a video's does."""
    return bool(_ENDINGS.search(name)) or has_video_ending(name)


def has_video_ending(name: str) -> bool:
    """Whether a name ends as a video's does."""
    return bool(_VIDEO_ENDINGS.search(name))


def without_ending(name: str) -> str:
    """A name less an image's or a video's ending."""
    return (_ENDINGS if _ENDINGS.search(name) else _VIDEO_ENDINGS).sub("", name)


def stem(path: str) -> str:
    """A file's `canonical` name, less its folders and its ending."""
    return canonical(without_ending(path.rpartition("/")[2]))


def is_image(path: str) -> bool:
    """Whether a relative path is meant to be an image or a video."""
    folder, _, name = path.rpartition("/")
    return has_image_ending(name) and not is_clutter(name) and not _is_in_clutter(folder)


def folder_of(path: str) -> Folder:
    """The names of the folders above a file."""
    return _parts(path.rpartition("/")[0])


@functools.lru_cache(_REMEMBERED_FOLDERS)
def _parts(folder: str) -> Folder:
    return tuple(part for part in folder.split("/") if part not in ("", "."))


@functools.lru_cache(_REMEMBERED_FOLDERS)
def _is_in_clutter(folder: str) -> bool:
    return any(map(is_clutter, _parts(folder)))


def order(folder: Sequence[str], path: str) -> tuple[list[str], str, str]:
    """A key to sort by, which is the same however the images were wrapped or converted."""
    return [canonical(name) for name in folder], stem(path), path


def arrange(paths: Iterable[str]) -> Splits:
    """The (class, path) pairs of each split. The class is empty outside any class folder."""
    splits = defaultdict(list)
    for path, (split, kind) in _in_a_split(paths := list(paths), classes_of(paths)).items():
        splits[split].append((kind, path))
    return dict(splits)


def splits_by_folder(paths: Collection[str]) -> dict[str, str]:
    """The split of each path, where the classes are known otherwise."""
    return {path: split for path, (split, _) in _in_a_split(paths, _places(paths)).items()}


def classes_of(paths: Collection[str]) -> dict[str, tuple[str, str]]:
    """The split and the class of each path that lies in a split, in the order of the corpus."""
    splits = defaultdict(list)
    for path, (split, below) in _places(paths).items():
        splits[split].append((below, path))
    return {path: (split, kind) for split, own in splits.items() for kind, path in _classes(own)}


def _in_a_split(paths: Collection[str], placed: dict[str, T]) -> dict[str, T]:
    left_out(sorted(path for path in paths if path not in placed), "in no split")
    return placed


def _places(paths: Collection[str]) -> dict[str, tuple[str, Folder]]:
    folders = {path: folder_of(path) for path in paths}
    places = _split_places(set(folders.values()))
    return {path: places[folder] for path, folder in folders.items() if folder in places}


def _split_places(folders: set[Folder]) -> dict[Folder, tuple[str, Folder]]:
    """For each folder of a split: that split, and the folders among which its class is."""
    real = _split_folders(folders)
    places = {}
    for folder in folders:
        depths = [depth for depth in range(len(folder)) if folder[: depth + 1] in real]
        # An image's own folder is no split at first: "train" is also a class of vehicle.
        if inner := [depth for depth in depths if depth < len(folder) - 1]:
            places[folder] = str(split_named(folder[inner[-1]])), folder[inner[-1] + 1 :]
    last = {folder: str(split_named(folder[-1])) for folder in folders & real}
    if places:  # a split without class folders may lie beside them
        return {folder: (split, ()) for folder, split in last.items()} | places
    if len(set(last.values())) > 1:  # cats/train, cats/test
        return {folder: (split, folder[:-1]) for folder, split in last.items()}
    return {folder: (UNSPLIT, folder) for folder in folders}


def _split_folders(folders: set[Folder]) -> set[Folder]:
    """The folders that are named as splits are, less those that only lie in or beside a class."""
    below: dict[Folder, set[Folder]] = defaultdict(set)
    for folder in folders:
        for depth in range(len(folder) + 1):
            below[folder[:depth]].add(folder[depth:])
    named = {folder for folder in below if folder and split_named(folder[-1])}
    beside: dict[Folder, set[str | None]] = defaultdict(set)
    for folder in named:
        beside[folder[:-1]].add(split_named(folder[-1]))

    def is_split(folder: Folder) -> bool:
        parent = folder[:-1]
        # The highest folder in which this branch is alone.
        while parent and len({rest[:1] for rest in below[parent]}) == 1:
            parent = parent[:-1]
        outer = [folder[:depth] for depth in range(1, len(folder)) if folder[:depth] in named]
        if any(len(beside[above[:-1]]) > 1 for above in outer):
            # Within train/ beside test/, only a wrapper of the same name is the split again.
            return all(
                split_named(name) == split_named(outer[-1][-1]) for name in folder[len(outer[-1]) :]
            )
        if len(beside[folder[:-1]]) > 1:
            return True
        # Alone, it is a split if it holds class folders and most of what lies around it...
        inside = {rest[0] for rest in below[folder] if rest}
        if () in below[parent] and parent and len(below[parent[:-1]]) > len(below[parent]):
            return False  # it lies in a class, beside that one's images
        if len(inside) > 1 or len(below[parent]) == len(below[folder]):
            return True
        # ...or if it is for training, or another kind of split is named elsewhere.
        split = split_named(folder[-1])
        return split == "train" or any(split_named(other[-1]) != split for other in named)

    return set(filter(is_split, named))


def _classes(files: list[tuple[Folder, str]]) -> list[tuple[str, str]]:
    """Pass the folders that only wrap others; the next one is the class."""
    folders, depth = {folder for folder, _ in files}, 0
    while len({folder[depth] for folder in folders if len(folder) > depth}) == 1 and any(
        len(folder) > depth + 1 for folder in folders
    ):
        depth += 1
    return [
        (unicodedata.normalize("NFC", folder[depth]) if len(folder) > depth else "", path)
        for folder, path in sorted(files, key=lambda file: order(file[0][depth:], file[1]))
    ]
