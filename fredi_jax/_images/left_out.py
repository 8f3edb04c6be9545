"""Files that lie among a corpus's images and are no part of it."""

import fnmatch
import logging
import re
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import left_out, listed
from fredi_jax._images import layout
from fredi_jax._images.decoding import decode
from fredi_jax._images.layout import Folder, canonical, folder_of, split_named, without_ending

_MASK_WORDS = (
    "masks?|gt|ground[ _-]?truths?|labels?|seg|segmentation(?:s|class|object)?|annotations?"
)
_JPEG = re.compile(r"\.jpe?g$", re.I)
_MASK_FOLDER = re.compile(f"(?:.*[ _-])?(?:{_MASK_WORDS})")
_MASK_AFFIX = re.compile(rf"^(?:{_MASK_WORDS})[ _.-]|[ _.-]?(?:{_MASK_WORDS})(?:[ _-]?\d)?$")
# In a mask, so many values cover this share of the pixels, even with soft edges or as a JPEG.
_MASK_VALUES, _MASK_COVER = 8, 0.85
_LOOKED_AT = 5  # pictures of each kind of candidate

_log = logging.getLogger(__name__)


def is_ignored(path: str, glob: str) -> bool:
    """Whether a glob matches a file or a folder above it, from any folder on and in any case."""
    glob = canonical(glob).replace("\\", "/").removeprefix("./").strip("/").replace("**/", "*")
    padded = f"/{canonical(path)}/"
    return f"/{glob}/" in padded or fnmatch.fnmatchcase(padded, f"*/{glob}/*")


def not_ignored(source: str, paths: Sequence[str], globs: Sequence[str]) -> list[str]:
    """The paths that none of the globs matches."""
    kept = list(paths)
    for glob in globs:
        ignored = [path for path in kept if is_ignored(path, glob)]
        if len(ignored) == len(kept):
            raise InputError(f"{source}: --ignore {glob!r} leaves no image.")
        if not ignored:
            _log.info("--ignore %r matches no image.", glob)
        kept = _without(kept, ignored, f"by --ignore {glob!r}")
    return kept


def without_masks(paths: Sequence[str], read: Callable[[str], bytes]) -> list[str]:
    """The paths less the masks that belong to other pictures.

    A name makes a candidate. Where it could as well be a class's, as "with_mask" is, the pixels of
    a few candidates decide for all of their kind.
    """
    if all(_JPEG.search(path) for path in paths) and not re.search(
        _MASK_WORDS, canonical("\n".join(paths))
    ):
        return list(paths)
    stems = {path: layout.stem(path) for path in paths}
    folders: dict[str, set[Folder]] = defaultdict(set)
    for path, stem in stems.items():
        folders[stem].add(folder_of(path))
    jpegs = {canonical(without_ending(p)) for p in paths if _JPEG.search(p)}
    kinds: dict[tuple[str, bool], list[str]] = defaultdict(list)
    for path, stem in stems.items():
        folder, bare = folder_of(path), _MASK_AFFIX.sub("", stem)
        named = [name for name in map(canonical, folder) if _MASK_FOLDER.fullmatch(name)]
        if bare != stem and folder in folders.get(bare, ()):
            kinds["beside", "mask" in stem].append(path)
        elif named and len(folders.get(bare, ())) > (folder in folders.get(bare, ())):
            kinds[named[-1], named[-1] == "masks"].append(path)
        elif named and named[-1] in ("masks", "ground_truth"):
            kinds[named[-1], False].append(path)
        elif not _JPEG.search(path) and canonical(without_ending(path)) in jpegs:
            kinds["same name", False].append(path)
    masks = [
        path
        for (_, sure), own in kinds.items()
        if sure or all(_is_flat(read, path) for path in own[:: len(own) // _LOOKED_AT + 1])
        for path in own
    ]
    return _without(paths, sorted(masks) if len(masks) < len(paths) else [], "as masks")


def _is_flat(read: Callable[[str], bytes], path: str) -> bool:
    try:
        decoded = decode(read(path))
    except Exception:  # it is named later, if it stays
        return True
    pixels = decoded if isinstance(decoded, np.ndarray) else np.asarray(decoded.convert("L"))
    counts = np.sort(np.unique(pixels, return_counts=True)[1])
    return bool(counts[-_MASK_VALUES:].sum() >= _MASK_COVER * pixels.size)


def without_copies(paths: Sequence[str]) -> list[str]:
    """The paths less those in a folder that repeats the folders around it, as unzipping leaves."""
    children: dict[Folder, set[str]] = defaultdict(set)
    for folder in set(map(folder_of, paths)):
        for depth in range(len(folder)):
            children[folder[:depth]].add(folder[depth])
    kept = list(paths)
    for inner in sorted(children, key=lambda folder: (len(folder), folder)):
        for outer in (inner[:depth] for depth in range(len(inner))):
            shared = children[inner] & children[outer]
            if len(shared) < 2 or any(map(split_named, inner[len(outer) :])):
                continue
            starts = tuple("/".join([*inner, name, ""]) for name in shared)
            inside, there = [path for path in kept if path.startswith(starts)], set(kept)
            moved = ("/".join([*outer, *path.split("/")[len(inner) :]]) for path in inside)
            if 2 * sum(path in there for path in moved) > len(inside):
                kept = _without(kept, inside, f"in {'/'.join(inner)}, a copy of the corpus")
            elif inside:
                _log.warning(
                    "%s has the folders %s, as the corpus has, but other files. If it is no class "
                    "of its own, merge it or leave it out with --ignore.",
                    *("/".join(inner), listed(sorted(shared))),
                )
    return kept


def without_stray_videos(paths: Sequence[str]) -> list[str]:
    """The paths less the videos that lie outside the class folders of a corpus of pictures.

    Beside photos/cats and photos/dogs, demo/clip.mp4 would make `photos` and `demo` the classes.
    """
    stills = [path for path in paths if not layout.has_video_ending(path)]
    if len(stills) in (0, len(paths)):
        return list(paths)
    alone, together = layout.classes_of(stills), layout.classes_of(paths)
    if len({kind for _, kind in alone.values()} - {""}) < 2:
        return list(paths)
    moved = any(together.get(path) != place for path, place in alone.items())
    videos = (path for path in paths if layout.has_video_ending(path))
    strays = [path for path in videos if moved or not together.get(path, ("", ""))[1]]
    return _without(paths, strays, "in no class", "video")


def _without(
    paths: Sequence[str], dropped: Sequence[str], why: str, noun: str = "image"
) -> list[str]:
    left_out(dropped, why, noun)
    gone = set(dropped)
    return [path for path in paths if path not in gone]
