"""The training and validation images of a corpus, and its critical classes."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, listed, spelling
from fredi_jax._images import depth
from fredi_jax._images.images import Images
from fredi_jax._images.layout import canonical
from fredi_jax._images.sources import choose_split
from fredi_jax._images.survey import Sighting, Survey, report_repeats

_VALIDATION_SHARE = 0.1
_CRITICAL_BY_NAME = ("dogs", "dog", "critical", "1", "true", "yes")
_LEAST_LEVELS = 3

_log = logging.getLogger(__name__)


def training_and_validation(splits: dict[str, Images], seed: int) -> tuple[Images, Images]:
    """The readable training images, less a seeded tenth of each class if there is no val split."""
    images = choose_split(splits, "train").labelled().readable()
    validation = splits["val"].labelled().readable() if "val" in splits else None
    _report_repeats(training=images, validation=validation, test=splits.get("test"))
    if validation is not None:
        return images, validation
    random, held = np.random.default_rng(seed), np.zeros(len(images), bool)
    _, kinds = np.unique([canonical(kind) for kind in images.classes], return_inverse=True)
    for kind in range(kinds.max() + 1):
        members = np.flatnonzero(kinds == kind)
        count = min(max(1, round(_VALIDATION_SHARE * len(members))), len(members) - 1)
        held[random.permutation(members)[:count]] = True
    if not held.any():
        raise InputError(
            f"{images.source}: with one image in each class, none is left for validation. Add more."
        )
    return images.take(np.flatnonzero(~held)), images.take(np.flatnonzero(held))


def _report_repeats(**parts: Images | None) -> None:
    report_repeats(
        Sighting(found.digest, name, kind, split)
        for split, part in parts.items()
        if part is not None
        for found, name, kind in zip(
            part.surveys or part.surveyed(), part.names, part.classes, strict=True
        )
        if isinstance(found, Survey)
    )


def with_pixel_range(training: Images, validation: Images) -> tuple[Images, Images]:
    """Both with one range for their 16-bit and float pictures: the given one, or else their own."""
    given = training.pixel_range
    extents = [one.extent for one in (*training.surveys, *validation.surveys) if one.extent]
    if not extents:
        if given:
            _log.warning("--pixel-range changes nothing: all these pictures have 8 bits.")
        return training, validation
    own, pictures = depth.common_range(extents), counted(len(extents), "picture")
    if given and own[0] < own[1] and (levels := depth.levels(extents, given)) < _LEAST_LEVELS:
        raise InputError(
            f"{training.source}: the pictures have values from {own[0]:g} to {own[1]:g}, and "
            f"--pixel-range {given[0]:g} {given[1]:g} leaves them {counted(levels, 'grey level')}. "
            "Give a range nearer to theirs, or leave the option out."
        )
    found = given or depth.needed_range(extents)
    if found:
        _log.info("Pixel range of %s with over 8 bits: %g is black, %g white.", pictures, *found)
    return replace(training, pixel_range=found), replace(validation, pixel_range=found)


def critical_classes(images: Images, asked: Sequence[str]) -> tuple[str, ...]:
    """The classes that `asked` names, as the corpus spells them."""
    known = [kind for kind in images.class_names() if kind]
    if len(known) < 2:
        raise InputError(
            f"{images.source}: training needs two classes or more, but found only {known}. "
            "Put the images in one folder for each class, such as cats/ and dogs/, or give their "
            "classes in a table with --labels."
        )
    if not asked and len(known) == 2:
        asked = [kind for kind in known if spelling(kind) in _CRITICAL_BY_NAME][:1]
    if not asked:
        raise InputError(
            f"{images.source}: say which classes are critical with --critical. "
            f"The classes are: {listed(known, 30)}."
        )
    critical = sorted(set(map(images.class_named, asked)), key=canonical)
    if len(critical) == len(known):
        raise InputError(f"{images.source}: every class is --critical. Leave at least one normal.")
    return tuple(critical)
