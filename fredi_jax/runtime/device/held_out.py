"""A corpus as a run divides it, and which of its groups the run was trained on."""

import logging
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted, listed
from fredi_jax._images import twins
from fredi_jax._images.images import BY_SEQUENCE, Images, fingerprint
from fredi_jax._images.layout import UNSPLIT
from fredi_jax._images.reading import Reading
from fredi_jax._images.sources import choose_split, open_splits
from fredi_jax._images.splits import training_and_validation
from fredi_jax.training._runs.record import Corpus, Record

_log = logging.getLogger(__name__)
_STRAY_COPIES = 0.02  # the share of training images that may repeat others without being bursts
_OVERRIDES = "groups", "sequences", "fps"


class Divided:
    """A corpus in the splits of a run. It is opened once, however many of them are asked for."""

    def __init__(self, record: Record, data: PathLike, given: Reading) -> None:
        self._record, self._data, self._given = record, data, given
        trained = record.trained
        self._opened = open_splits(data, given.after(trained))
        self._own_reading = given.replace(groups=None, sequences=None, fps=None).after(trained)
        self._overridden = any(
            getattr(given, name) not in (None, getattr(trained, name)) for name in _OVERRIDES
        )
        self._one_group = len({x for part in self._opened.values() for x in part.groups or ()}) == 1

    def split(self, name: str) -> tuple[Images, list[str] | None]:
        """The readable, labelled images of train, val or test, and their groups that training saw.

        Those are None if they cannot be told. A warning says if the images will flatter the run.
        """
        if name == "test":
            return self._test()
        training, validation = self._as_given
        images = training if name == "train" else validation
        if fingerprint(*self._as_trained) == self._record.corpus.fingerprint:
            return images, _shared_groups(training, images)
        familiar = self._by_name(images)
        return images, _warned(images, familiar) if name == "val" else familiar

    def _test(self) -> tuple[Images, list[str] | None]:
        splits, corpus = self._opened, self._record.corpus
        images = choose_split(splits, "test").labelled().readable()
        # Bursts have no names to know them by, so the training images are looked at again.
        in_bursts = (corpus.training_groups or 0) < (1 - _STRAY_COPIES) * corpus.training_images
        unnamed = corpus.grouping and not _is_named(corpus) and not self._given.groups
        if "train" in splits and unnamed and in_bursts:
            training, images = twins.joined(splits["train"].labelled().surveyed()[0], images)
            return images, _warned(images, _shared_groups(training, images))
        [images] = twins.joined(images)
        if UNSPLIT in splits:
            splits[UNSPLIT] = images  # so that no other split reports its faults and twins again
        if UNSPLIT not in splits or fingerprint(images) != corpus.fingerprint:
            return images, _warned(images, self._by_name(images))
        _log.warning(
            "%s has no test split, and the run was trained on these very images, so the traces "
            "will flatter it. --split val takes only the images that training held out.",
            self._data,
        )
        return images, _groups_of(images, set(self._as_trained[0].names)) if images.groups else None

    @cached_property
    def _as_trained(self) -> tuple[Images, Images]:
        """The training and validation images, with the groups and frames that training found."""
        splits, own = self._opened, self._own_reading
        if self._overridden or self._one_group:
            # A column with one value names the group of test images, but training passes it over.
            strict = own if own.groups else own.replace(inherited=own.inherited - {"groups"})
            splits = open_splits(self._data, strict)
        return training_and_validation(splits, self._record.recipe.seed)

    @cached_property
    def _as_given(self) -> Sequence[Images]:
        """The same training and validation images, with the groups and the rate that are given."""
        if not self._overridden:
            return self._as_trained

        def again(split: str, part: Images, other: Images) -> Images:
            images = self._opened.get(split) or choose_split(self._opened, "train")
            whole = {*part.names, *set(part.sequences or ()).difference(other.sequences or ())}
            own = (x in whole or x.rpartition("#")[0] in whole for x in images.names)
            return images.take(compress(range(len(images)), own)).readable()

        first, second = self._as_trained
        return twins.joined(again("train", first, second), again("val", second, first))

    def _by_name(self, images: Images) -> list[str] | None:
        """The groups of those images that have, by the run's own grouping, a name from training."""
        corpus = self._record.corpus
        if not corpus.groups or not images.groups:
            return None
        parts = [images]
        if self._given.groups or self._given.sequences:
            parts += open_splits(self._data, self._own_reading).values()
        known, familiar = set(corpus.groups), set[str]()
        for part in parts:
            for values in filter(None, (part.groups, part.sequences)):
                familiar.update(compress(part.names, (value in known for value in values)))
        # A new name proves a new group only if it is of the same kind, and not merely a new clip's.
        if familiar or (_is_named(corpus) and corpus.grouping in [x.grouping for x in parts]):
            return _groups_of(images, familiar)
        return None


def _shared_groups(training: Images, images: Images) -> list[str]:
    return sorted(set(training.groups or ()).intersection(images.groups or ()))


def _groups_of(images: Images, names: set[str]) -> list[str]:
    return sorted(set(compress(images.groups or (), (name in names for name in images.names))))


def _warned(images: Images, familiar: list[str] | None) -> list[str] | None:
    if familiar:
        count = sum(map(set(familiar).__contains__, images.groups or ()))
        _log.warning(
            "%s of these %s belong to groups that the run was trained on, by %s: %s. They flatter "
            "it. To judge it, and to choose thresholds for a new site, use other groups.",
            *(f"{count:,}", counted(len(images), "image"), images.grouping, listed(familiar)),
        )
    return familiar


def _is_named(corpus: Corpus) -> bool:
    """Whether the run's groups were named by the user, and are not sequences or twins."""
    return bool(corpus.groups) and corpus.grouping != BY_SEQUENCE
