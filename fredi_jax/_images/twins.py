"""Copies and near twins: pictures so alike that they must not stand on both sides of a split."""

import itertools
import logging
from collections import defaultdict
from dataclasses import replace

import numpy as np

from fredi_jax._base.groups import codes
from fredi_jax._base.text import counted, listed
from fredi_jax._images import likeness
from fredi_jax._images.images import BY_SEQUENCE, Images
from fredi_jax._images.layout import canonical
from fredi_jax._images.reading import NONE

BY_TWINS = "near twins"

_SWALLOWED = 0.9  # the share of a corpus in one group that leaves nothing to hold out
_MANY = 0.05  # the share of images with a twin from which they are more than stray copies

_log = logging.getLogger(__name__)


def report_copies(parts: dict[str, Images]) -> None:
    """Warn of pictures that are in two classes, or in two of the surveyed `parts`."""
    places = defaultdict(list)
    for split, part in parts.items():
        for survey, name, kind in zip(part.surveys, part.names, part.classes, strict=True):
            places[survey.digest].append((name, kind, split))
    classes, splits = [], defaultdict(list)
    for seen in (seen[::-1] for seen in places.values() if len(seen) > 1):
        by_class = {canonical(kind): name for name, kind, _ in seen if kind}
        by_split = {split: name for name, _, split in seen}
        if len(by_class) > 1:
            classes.append(" = ".join(sorted(by_class.values())[:2]))
        if len(where := [split for split in parts if split in by_split]) > 1:
            splits[" and ".join(where)].append(" = ".join(by_split[split] for split in where))
    if classes:
        _log.warning(
            "Found %s in two classes: %s. One of the labels must be wrong.",
            *(counted(len(classes), "picture"), listed(classes)),
        )
    for both, pairs in splits.items():
        _log.warning(
            "Found %s in both %s: %s. Such repeats flatter the model; --ignore leaves files out.",
            *(counted(len(pairs), "picture"), both, listed(pairs)),
        )


def joined(*parts: Images) -> list[Images]:
    """The surveyed `parts` of a corpus, with near twins in one group unless groups are named.

    A group has the name of its first sequence or image. Without any twins, nothing changes.
    """
    if parts[0].reading.groups == NONE or parts[0].grouping not in ("", BY_SEQUENCE):
        return list(parts)
    surveys = [survey for part in parts for survey in part.surveys]
    names = [name for part in parts for name in part.groups or part.names]
    signatures = np.frombuffer(b"".join(survey.signature for survey in surveys), np.int8)
    known = codes(names, len(names))
    scene = likeness.scenes(signatures.reshape(len(surveys), -1), known)
    _, first, group, sizes = np.unique(scene, True, True, True)
    if len(sizes) == known.max() + 1:
        return list(parts)
    framed = any(part.sequences for part in parts)
    _report(sizes, len(set(names)) if framed else None)
    groups = (names[index] for index in first[group])
    grouping = f"{BY_SEQUENCE} and {BY_TWINS}" if framed else BY_TWINS
    return [
        replace(part, groups=list(itertools.islice(groups, len(part))), grouping=grouping)
        for part in parts
    ]


def _report(sizes: np.ndarray, sequences: int | None) -> None:
    images, twins = int(sizes.sum()), int(sizes[sizes > 1].sum())
    if sequences:
        found = f"Near twins join the {counted(sequences, 'sequence')} into"
    else:
        found = f"{twins:,} of the {images:,} images have a near twin, which makes"
    found += f" {counted(len(sizes), 'group')}; the largest has {sizes.max():,} images."
    if sizes.max() >= _SWALLOWED * images:
        _log.warning(
            "%s They look like the frames of one camera, so there is no other to hold out. Add "
            "other cameras, or name days or objects with --groups. If each image shows an object "
            "of its own, give --groups none.",
            found,
        )
    elif twins >= _MANY * images:
        _log.info(
            "%s Each group stays on one side of every split. Twins cannot tell that two views are "
            "of one site: name the groups if you can, with --groups and a column, folder or a "
            "pattern such as 'cam(\\d+)'. --groups none turns this search off.",
            found,
        )
    else:
        _log.info("%s Each stays on one side of every split; see --groups.", found)
