"""A corpus's split as a run divides it, and which of its groups the run was trained on."""

import logging
from itertools import compress
from typing import NamedTuple

from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted, listed
from fredi_jax._images import twins
from fredi_jax._images.images import BY_SEQUENCE, Images, fingerprint
from fredi_jax._images.layout import UNSPLIT
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import as_trained
from fredi_jax.training._runs.record import Corpus, Record

_log = logging.getLogger(__name__)
_STRAY_COPIES = 0.02  # the share of training images that may repeat others without being bursts


class SplitImages(NamedTuple):
    """Readable, labelled images, and those of their groups that training saw; None if unknown."""

    images: Images
    familiar: list[str] | None


def split_as_trained(record: Record, data: PathLike, split: str, given: Reading) -> SplitImages:
    """The train, val or test split. A warning says if held-out images will flatter the run."""
    if split == "test":
        return _test_split(record, data, given)
    training, validation = as_trained(data, given, record.trained, record.recipe.seed)
    images = training if split == "train" else validation
    familiar = set(training.groups or ())
    if fingerprint(training, validation) != record.corpus.fingerprint:
        return SplitImages(images, _by_name(record, data, given, images))
    return SplitImages(images, sorted(familiar.intersection(images.groups or ())))


def _test_split(record: Record, data: PathLike, given: Reading) -> SplitImages:
    splits = open_splits(data, given.after(record.trained))
    images = choose_split(splits, "test").labelled().readable()
    corpus = record.corpus
    if UNSPLIT in splits and fingerprint(images) == corpus.fingerprint:
        _log.warning(
            "%s has no test split, and the run was trained on these very images, so the traces "
            "will flatter it. --split val takes only the images that training held out.",
            data,
        )
        [images] = twins.joined(images)
        if not images.groups:
            return SplitImages(images, None)
        trained = set(as_trained(data, given, record.trained, record.recipe.seed)[0].names)
        pairs = zip(images.names, images.groups, strict=True)
        return SplitImages(images, sorted({group for name, group in pairs if name in trained}))
    # Bursts have no names to know them by, so the training images are looked at again.
    in_bursts = (corpus.training_groups or 0) < (1 - _STRAY_COPIES) * corpus.training_images
    unnamed = corpus.grouping and not _is_named(corpus) and not given.groups
    familiar: list[str] | None
    if "train" in splits and unnamed and in_bursts:
        training, images = twins.joined(splits["train"].labelled().surveyed()[0], images)
        familiar = sorted(set(training.groups or ()).intersection(images.groups or ()))
    else:
        [images] = twins.joined(images)
        familiar = _by_name(record, data, given, images)
    if familiar:
        count = sum(map(set(familiar).__contains__, images.groups or ()))
        _log.warning(
            "%s of these %s belong to groups that the run was trained on, by %s: %s. They flatter "
            "it. To judge it, and to choose thresholds for a new site, use other groups.",
            *(f"{count:,}", counted(len(images), "image"), images.grouping, listed(familiar)),
        )
    return SplitImages(images, familiar)


def _by_name(record: Record, data: PathLike, given: Reading, images: Images) -> list[str] | None:
    """The groups of those images that have, by the run's own grouping, a name from training."""
    corpus, parts = record.corpus, [images]
    if not corpus.groups or not images.groups:
        return None
    if given.groups or given.sequences:
        own = given.replace(groups=None, sequences=None).after(record.trained)
        parts += open_splits(data, own).values()
    known, familiar = set(corpus.groups), set[str]()
    for part in parts:
        for values in filter(None, (part.groups, part.sequences)):
            familiar.update(compress(part.names, (value in known for value in values)))
    # A new name proves a new group only if it is of the same kind, and not merely a new clip's.
    if familiar or (_is_named(corpus) and corpus.grouping in [part.grouping for part in parts]):
        return sorted(set(compress(images.groups, (name in familiar for name in images.names))))
    return None


def _is_named(corpus: Corpus) -> bool:
    """Whether the run's groups were named by the user, and are not sequences or twins."""
    return bool(corpus.groups) and corpus.grouping != BY_SEQUENCE
