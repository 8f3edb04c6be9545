"""What decoding each picture once tells about a corpus: its values, and its repeats."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from PIL import Image

from fredi_jax._base.text import counted, listed
from fredi_jax._images.depth import Extent, extent
from fredi_jax._images.layout import canonical
from fredi_jax._images.likeness import signature

_log = logging.getLogger(__name__)


class Survey(NamedTuple):
    """A digest of a picture's pixels, its signature, and its values if it has over 8 bits."""

    digest: bytes
    signature: bytes
    extent: Extent | None


class Sighting(NamedTuple):
    """Where a picture occurs."""

    digest: bytes
    name: str
    kind: str
    split: str


def survey(decoded: Image.Image | np.ndarray) -> Survey:
    """The survey of a decoded picture."""
    digest = hashlib.sha256(decoded.tobytes()).digest()[:12]
    values = extent(decoded) if isinstance(decoded, np.ndarray) else None
    return Survey(digest, signature(decoded), values)


def report_repeats(sightings: Iterable[Sighting]) -> None:
    """Warn of pictures that are in two classes, or in two splits."""
    places = defaultdict(list)
    for sighting in sightings:
        places[sighting.digest].append(sighting)
    classes: list[str] = []
    splits = defaultdict(list)
    for seen in (seen for seen in places.values() if len(seen) > 1):
        by_class = {canonical(one.kind): one.name for one in seen[::-1] if one.kind}
        by_split = {one.split: one.name for one in seen[::-1]}
        if len(by_class) > 1:
            classes.append(" = ".join(sorted(by_class.values())[:2]))
        if len(by_split) > 1:
            splits[" and ".join(sorted(by_split, key=_in_order))].append(
                " = ".join(by_split[split] for split in sorted(by_split, key=_in_order))
            )
    if classes:
        _log.warning(
            "Found %s in two classes: %s. One of the labels must be wrong.",
            *(counted(len(classes), "picture"), listed(classes)),
        )
    for where, pairs in splits.items():
        _log.warning(
            "Found %s in both %s: %s. Such repeats flatter the model; --ignore leaves files out.",
            *(counted(len(pairs), "picture"), where, listed(pairs)),
        )


def _in_order(split: str) -> int:
    return ("training", "validation", "test").index(split)
