"""Opening a corpus: a folder, a zip file, a TFDS data set or one image."""

import contextlib
import gc
import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images import footage, grouping, layout, left_out
from fredi_jax._images.images import Images, Overview
from fredi_jax._images.labels.sources import candidates, open_labels
from fredi_jax._images.reading import CRITICAL_BY_NAME, Reading
from fredi_jax._images.stores import tfds
from fredi_jax._images.stores.files import Files

_log = logging.getLogger(__name__)


def open_splits(data: PathLike, reading: Reading | None = None) -> dict[str, Images]:
    """The splits of a corpus among train, val and test, or a single one named `all`.

    Nothing is decoded yet; see `Images.readable`.
    """
    source, reading = os.fspath(data), reading or Reading()
    path = Path(source).expanduser()
    if source.startswith(tfds.PREFIX) or tfds.prepared_folder(path):
        splits = grouping.assign(_open_tfds(source, reading), None, reading)
    else:
        with _without_collecting():
            files = Files(path)
            splits = _open_files(source, files, reading)
        splits = footage.as_frames(splits, files, reading.fps)
    has_video = (part.has_video for part in splits.values())
    if reading.fps and "fps" not in reading.inherited and not any(has_video):
        _log.warning("--fps changes nothing: there is no video here.")
    return {
        split: replace(part, pixel_range=reading.pixel_range, reading=reading)
        for split, part in splits.items()
    }


def _open_tfds(source: str, reading: Reading) -> dict[str, Images]:
    if reading.labels:
        raise InputError(f"{source}: a TFDS data set has its own labels. Leave out --labels.")
    splits = tfds.open_splits(source)
    names = [name for part in splits.values() for name in part.names]
    kept = set(left_out.not_ignored(source, names, reading.ignore))
    return {
        split: part.take(indices)
        for split, part in splits.items()
        if (indices := [index for index, name in enumerate(part.names) if name in kept])
    }


def _open_files(source: str, files: Files, reading: Reading) -> dict[str, Images]:
    paths = files.images()
    if not paths:
        files.refuse_others()
        raise InputError(
            f"{source}: there are no images here. Expected one folder for each class, holding "
            "JPEG, PNG or similar files, or videos."
        )
    paths = left_out.not_ignored(source, paths, reading.ignore)
    videos = set(filter(files.is_video, paths))
    paths = sorted(
        [*left_out.without_masks([x for x in paths if x not in videos], files.read), *videos]
    )
    labels = open_labels(files, paths, reading) if reading.labels else None
    if labels:
        arranged = labels.arrange(reading.critical or CRITICAL_BY_NAME)
    else:
        arranged = layout.arrange(left_out.without_stray_videos(left_out.without_copies(paths)))
    splits = {}
    overview = Overview(
        classes={split: {kind for kind, _ in pairs} for split, pairs in arranged.items()},
        objects=labels.classes() if labels else (),
        label_files=None if labels else partial(candidates, files),
    )
    for split, pairs in arranged.items():
        classes, names = map(list, zip(*pairs, strict=True))
        splits[split] = Images(
            source, names, classes, keys=names, read=files.read, overview=overview
        )
    return grouping.assign(splits, labels, reading)


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Listing makes millions of small objects and no cycles. Scanning them would add a third."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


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
