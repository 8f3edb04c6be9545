"""The training and validation images of a corpus, and its critical classes."""

from collections.abc import Sequence

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._images.images import Images
from fredi_jax._images.layout import canonical
from fredi_jax._images.sources import choose_split

_VALIDATION_SHARE = 0.1
_CRITICAL_BY_NAME = ("dogs", "dog", "critical", "1")


def training_and_validation(splits: dict[str, Images], seed: int) -> tuple[Images, Images]:
    """The readable training images, less a seeded tenth of each class if there is no val split."""
    images = choose_split(splits, "train").labelled().readable()
    if "val" in splits:
        return images, splits["val"].labelled().readable()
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


def critical_classes(images: Images, asked: Sequence[str]) -> tuple[str, ...]:
    """The classes that `asked` names, as the corpus spells them."""
    known = [kind for kind in images.class_names() if kind]
    if len(known) < 2:
        raise InputError(
            f"{images.source}: training needs two classes or more, but found only {known}. "
            "Put the images in one folder for each class, such as cats/ and dogs/."
        )
    if not asked and len(known) == 2:
        asked = [kind for kind in known if canonical(kind) in _CRITICAL_BY_NAME][:1]
    if not asked:
        raise InputError(
            f"{images.source}: say which classes are critical with --critical. "
            f"The classes are: {', '.join(known)}."
        )
    critical = sorted(set(map(images.class_named, asked)), key=canonical)
    if len(critical) == len(known):
        raise InputError(f"{images.source}: every class is --critical. Leave at least one normal.")
    return tuple(critical)
