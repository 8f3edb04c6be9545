"""Which split and class each file of a corpus belongs to, judged by its path alone."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

from fredi_jax._base.errors import check_choice

UNSPLIT = "all"

# HEIC is listed so that such photographs are named as unreadable and not passed over in silence.
_ENDINGS = re.compile(r"\.(jpe?g?|jfif|png|bmp|gif|tiff?|webp|avif|p[bgpn]m|hei[cf])$", re.I)
_SPLIT = re.compile(
    r"(?:.*[ _-])?(train|val|test)(?:ing|id|idation)?(?:[ _-]?(?:set|data|dataset|images|imgs))?"
    r"[ _-]?\d*",
    re.I,
)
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
    return match[1].lower() if match else None


def is_clutter(name: str) -> bool:
    """Whether a file or folder is hidden, or left behind by a file manager."""
    return name.startswith(".") or name.lower() in _CLUTTER


def is_image(path: str) -> bool:
    """Whether a relative path is meant to be an image."""
    return bool(_ENDINGS.search(path)) and not any(map(is_clutter, PurePosixPath(path).parts))


def arrange(paths: Iterable[str]) -> tuple[dict[str, list[tuple[str, str]]], list[str]]:
    """The (class, path) pairs of each split, and the paths that lie outside every split.

    The class is empty for an image in no class folder. The order depends only on classes and on
    the names below them, so the same images give the same run however they were wrapped.
    """
    folders = {path: PurePosixPath(path).parts[:-1] for path in paths}
    places = _split_places(set(folders.values()))
    splits: dict[str, list[tuple[tuple[str, ...], str]]] = defaultdict(list)
    for path, folder in folders.items():
        if folder in places:
            split, below = places[folder]
            splits[split].append((below, path))
    strays = sorted(path for path, folder in folders.items() if folder not in places)
    return {split: _classes(files) for split, files in splits.items()}, strays


def _split_places(
    folders: set[tuple[str, ...]],
) -> dict[tuple[str, ...], tuple[str, tuple[str, ...]]]:
    """For each folder of a split: that split, and the folders among which its class is."""
    places = {}
    # An image's own folder is no split at first: "train" is also a class of vehicle.
    for folder in folders:
        for depth, name in enumerate(folder[:-1]):
            if split := split_named(name):
                places[folder] = split, folder[depth + 1 :]
    last = {folder: split for folder in folders if folder and (split := split_named(folder[-1]))}
    if places:  # a split without class folders may lie beside them
        return {folder: (split, ()) for folder, split in last.items()} | places
    if len(set(last.values())) > 1:  # cats/train, cats/test
        return {folder: (split, folder[:-1]) for folder, split in last.items()}
    return {folder: (UNSPLIT, folder) for folder in folders}


def _classes(files: list[tuple[tuple[str, ...], str]]) -> list[tuple[str, str]]:
    """Pass the folders that only wrap others; the next one is the class."""
    folders, depth = {folder for folder, _ in files}, 0
    while len({folder[depth] for folder in folders if len(folder) > depth}) == 1 and any(
        len(folder) > depth + 1 for folder in folders
    ):
        depth += 1

    def order(file: tuple[tuple[str, ...], str]) -> tuple[list[str], str, str]:
        folder, path = file
        return (
            [canonical(name) for name in folder[depth:]],
            canonical(PurePosixPath(path).stem),
            path,
        )

    return [
        (unicodedata.normalize("NFC", folder[depth]) if len(folder) > depth else "", path)
        for folder, path in sorted(files, key=order)
    ]
