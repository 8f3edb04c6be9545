"""The training and validation images of a corpus, and its critical classes."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.groups import codes
from fredi_jax._base.text import counted, listed, spelling, warn_of_doubtful_labels
from fredi_jax._images import depth, twins
from fredi_jax._images.images import Images
from fredi_jax._images.layout import UNSPLIT, canonical
from fredi_jax._images.reading import CRITICAL_BY_NAME
from fredi_jax._images.sources import choose_split

_VALIDATION_SHARE, _LARGEST_SHARE = 0.1, 0.25
_GROUPS_WANTED = 6  # in validation, if the corpus has enough small ones
_LEAST_LEVELS = 3

_log = logging.getLogger(__name__)


def training_and_validation(splits: dict[str, Images], seed: int) -> tuple[Images, Images]:
    """The readable training images, less a seeded tenth if there is no val split.

    Near twins are joined, and a group stays on one side unless the corpus itself splits it.
    """
    parts = {"training": choose_split(splits, "train").labelled().readable()}
    if "val" in splits:
        parts["validation"] = splits["val"].labelled().readable()
    if "test" in splits and (test := splits["test"].surveyed()[0]):
        parts["test"] = test
    twins.report_copies(parts)
    parts = dict(zip(parts, twins.joined(*parts.values()), strict=True))
    _report_shared_groups(parts)
    images = parts["training"]
    if "validation" in parts:
        return images, parts["validation"]
    held = _held_out(images, seed)
    return images.take(np.flatnonzero(~held)), images.take(np.flatnonzero(held))


def _held_out(images: Images, seed: int) -> np.ndarray:
    """Whether each image is for validation: in whole groups, if both sides keep both kinds."""
    _, kinds = np.unique([canonical(kind) for kind in images.classes], return_inverse=True)
    held = _tenth_of_each_class(kinds, codes(images.groups, len(images)), seed)
    if images.groups:
        asked = map(images.class_named, images.reading.critical)
        critical = images.labels(asked) if images.reading.critical else kinds
        if len(set(critical[held])) > 1:
            return held
        held = _tenth_of_each_class(kinds, codes(images.sequences, len(images)), seed)
        parts = "whole sequences" if images.sequences else "single images"
        if images.sequences and len(set(critical[held])) < 2:
            held, parts = _last_tenth_of_each_class(kinds), "the last frames"
        if shared := set(np.array(images.groups)[held]) & set(np.array(images.groups)[~held]):
            _log.warning(
                "No group can be held out with critical and normal images on both sides, so "
                "validation takes %s of %s. Its figures say nothing of a new camera. "
                "Add images of other cameras, or name finer groups with --groups.",
                parts,
                listed(sorted(shared)),
            )
    if not held.any():
        raise InputError(
            f"{images.source}: with one image in each class, none is left for validation. Add more."
        )
    return held


def _last_tenth_of_each_class(kinds: np.ndarray) -> np.ndarray:
    """Unbroken stretches of two frames or more: the change view compares each with the last."""
    held = np.zeros(len(kinds), bool)
    for kind in range(kinds.max() + 1):
        frames = np.flatnonzero(kinds == kind)
        wanted = max(2, round(_VALIDATION_SHARE * len(frames)))
        held[frames[max(1, len(frames) - wanted) :]] = True
    return held


def _tenth_of_each_class(kinds: np.ndarray, group: np.ndarray, seed: int) -> np.ndarray:
    """Draw images of each class, each with its whole group, until a tenth of the class is held.

    Training keeps some of every class. A group that would dwarf the others is drawn after them, and
    one far over the tenth only for want of any other.
    """
    random, sizes = np.random.default_rng(seed), np.bincount(kinds)
    wanted = np.minimum(np.maximum(1, np.rint(_VALIDATION_SHARE * sizes)), sizes - 1)
    members = np.split(np.argsort(group, kind="stable"), np.bincount(group).cumsum()[:-1])
    taken, held = np.zeros(len(members), bool), np.zeros(len(sizes), np.int64)

    def take(one: int, most: np.ndarray) -> None:
        after = held + np.bincount(kinds[members[one]], minlength=len(sizes))
        if not taken[one] and ((after <= most) | (after == held)).all():
            taken[one], held[:] = True, after

    most = np.minimum(_LARGEST_SHARE / _VALIDATION_SHARE * wanted, sizes - 1)
    small = max(1, wanted.sum() / _GROUPS_WANTED)
    for kind in range(len(sizes)):
        drawn = dict.fromkeys(group[random.permutation(np.flatnonzero(kinds == kind))].tolist())
        for one in sorted(drawn, key=lambda one: len(members[one]) > small):
            if held[kind] < wanted[kind]:
                take(one, most)
        for one in sorted(drawn, key=lambda one: len(members[one])):
            if not held[kind]:
                take(one, sizes - 1)
    return taken[group]


def _report_shared_groups(parts: dict[str, Images]) -> None:
    training = parts["training"]
    seen = set(training.groups or ())
    for split, part in list(parts.items())[1:]:
        if shared := Counter(group for group in part.groups or () if group in seen):
            _log.warning(
                "%s of the %s images (%s) share a group with training images, by %s: %s. Figures "
                "on them flatter the model. Keep each group in one split.",
                *(f"{shared.total():,}", split, f"{shared.total() / len(part):.1%}"),
                *(training.grouping, listed([group for group, _ in shared.most_common()])),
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


def _refuse_held_back(images: Images, known: Sequence[str], asked: Sequence[str]) -> None:
    """Corpora for anomaly detection train on sound images, and keep all defects for the test."""
    own, wanted = set(map(spelling, known)), set(map(spelling, asked))
    for split, kinds in images.overview.classes.items():
        only = sorted(kind for kind in kinds if kind and spelling(kind) not in own)
        needed = [kind for kind in only if spelling(kind) in wanted] or only * (len(known) == 1)
        if needed and split not in ("train", UNSPLIT):
            raise InputError(
                f"{images.source}: images of {listed(needed, 8)} occur only in the {split} split; "
                f"training has {listed(known, 8)}. It needs critical images too. Move some of them "
                f"to the training split, or train on the {split} folder alone, of which a tenth is "
                "then held out."
            )


def critical_classes(images: Images, asked: Sequence[str]) -> tuple[str, ...]:
    """The classes that `asked` names, as the corpus spells them."""
    known = [kind for kind in images.class_names() if kind]
    _refuse_held_back(images, known, asked)
    if len(known) < 2:
        advice = "Add images of another class, or of nothing."
        if not images.reading.labels:
            advice = (
                "Put the images in one folder for each class, such as cats/ and dogs/, or give "
                f"their classes with --labels.{images.overview.advice()}"
            )
        found = f"all images are of {known[0]}" if known else "no image has a class"
        raise InputError(
            f"{images.source}: training needs two classes or more, but {found}. {advice}"
        )
    if not asked and len(known) == 2:
        asked = [kind for kind in known if spelling(kind) in CRITICAL_BY_NAME][:1]
    if not asked:
        raise InputError(
            f"{images.source}: say which classes are critical with --critical. "
            f"The classes are: {listed(sorted({*known, *images.overview.objects} - {''}), 30)}."
            + images.overview.advice()
        )
    critical = sorted(set(map(images.class_named, asked)), key=canonical)
    if set(known) <= set(critical):
        raise InputError(f"{images.source}: every class is --critical. Leave at least one normal.")
    warn_of_doubtful_labels(known, set(map(spelling, critical)))
    return tuple(critical)
