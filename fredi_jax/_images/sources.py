"""Opening a corpus: a folder, a zip file, a TFDS data set or one image."""

import os
from dataclasses import replace
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._images import grouping, layout, left_out
from fredi_jax._images.images import Images
from fredi_jax._images.labels.matching import Labels
from fredi_jax._images.labels.sources import open_labels
from fredi_jax._images.reading import Reading
from fredi_jax._images.stores import tfds
from fredi_jax._images.stores.files import Files


def open_splits(data: PathLike, reading: Reading | None = None) -> dict[str, Images]:
    """The splits of a corpus among train, val and test, or a single one named `all`.

    Nothing is decoded yet; see `Images.readable`.
    """
    source, reading = os.fspath(data), reading or Reading()
    path = Path(source).expanduser()
    if source.startswith(tfds.PREFIX) or tfds.prepared_folder(path):
        splits, labels = tfds.open_splits(source, reading), None
    else:
        splits, labels = _open_files(source, path, reading)
    return {
        split: replace(part, pixel_range=reading.pixel_range, reading=reading)
        for split, part in grouping.assign(splits, labels, reading).items()
    }


def _open_files(
    source: str, path: Path, reading: Reading
) -> tuple[dict[str, Images], Labels | None]:
    files = Files(path)
    paths = list(filter(layout.is_image, files.names()))
    if not paths:
        raise InputError(
            f"{source}: there are no images here. Expected one folder for each class, holding "
            "JPEG, PNG or similar files."
        )
    paths = left_out.not_ignored(source, paths, reading.ignore)
    paths = left_out.without_masks(paths, files.read)
    labels = open_labels(paths, reading) if reading.labels else None
    if labels:
        arranged = labels.arrange(reading.critical)
    else:
        arranged = layout.arrange(left_out.without_copies(paths))
    splits = {
        split: Images(
            source,
            names=[name for _, name in pairs],
            classes=[kind for kind, _ in pairs],
            keys=[name for _, name in pairs],
            read=files.read,
        )
        for split, pairs in arranged.items()
    }
    return splits, labels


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
