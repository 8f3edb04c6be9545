"""The group, sequence and time of each image, from a column, its folder or its path."""

import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import find_title, other_unit, seconds
from fredi_jax._base.text import GAPS, counted, listed, spelling, spelt_alike
from fredi_jax._images import layout
from fredi_jax._images.images import Images
from fredi_jax._images.labels.matching import Labels
from fredi_jax._images.labels.titles import titled
from fredi_jax._images.reading import NONE, Reading

FOLDER = "folder"

_MISSING = GAPS | {"na", "none"}
_OTHERS = " --groups names others, or none."

_log = logging.getLogger(__name__)


class _Named(NamedTuple):
    """A value for each image's path, and in words what gave them."""

    values: Mapping[str, str]
    origin: str


def assign(splits: dict[str, Images], labels: Labels | None, reading: Reading) -> dict[str, Images]:
    """The splits with the groups and sequences that are named, and each sequence in order."""
    corpus = _Corpus(splits, labels)
    groups, sequences = corpus.find("groups", reading), corpus.find("sequences", reading)
    if groups:
        count = counted(len(set(groups.values.values())), "group")
        _log.info("%s from %s.%s", count, groups.origin, _OTHERS * (not reading.groups))
        splits = {
            split: replace(part, groups=_of(part, groups.values), grouping=groups.origin)
            for split, part in splits.items()
        }
    if not sequences:
        return splits
    times, frames = corpus.numbers("time", reading), corpus.numbers("frame", reading)
    values = _within(sequences.values, groups.values) if groups else sequences.values
    if unit := other_unit(np.array(list(times.values()))):
        _log.warning("The times look like %s and not seconds, so they only order the frames.", unit)
        times, frames = {}, times
    by = "time" if times else "frame number" if frames else "name"
    count = counted(len(set(values.values())), "sequence")
    _log.info("%s from %s, with frames in order of %s.", count, sequences.origin, by)
    return {split: _in_order(part, values, times, frames) for split, part in splits.items()}


class _Corpus:
    """The images of all splits, and what can be said of each."""

    def __init__(self, splits: dict[str, Images], labels: Labels | None) -> None:
        pairs = [x for part in splits.values() for x in zip(part.names, part.classes, strict=True)]
        self._classes = dict([pair for pair in pairs if pair[1]] or pairs)
        self._labels, self._titles = labels, labels.titles() if labels else []
        self._source = next(iter(splits.values())).source

    def find(self, role: str, reading: Reading) -> _Named | None:
        """The groups or sequences that were asked for, or else those of a column's usual title."""
        spec = getattr(reading, role)
        if spec == NONE:
            return None
        if spec:
            try:
                found = self._by_spec(role, spec)
                if role == "groups" and role not in reading.inherited:
                    _check_varied(found.values)
                return found
            except InputError as error:
                if role not in reading.inherited:
                    raise InputError(f"{self._source}: --{role} {spec}: {error}.") from error
                _log.info("The run's --%s %s is not used here: %s.", role, spec, error)
        usual = titled(role, self._titles)
        if role == "sequences" and (titled("time", self._titles) or titled("frame", self._titles)):
            usual += titled("camera", self._titles)
        for title in (self._titles[column] for column in usual):
            try:
                found = self._by_column(title)
            except InputError as error:
                _log.warning("Column %s does not give the %s: %s.", title, role, error)
                continue
            # All images of a test corpus may well be of one site. Those of training may not.
            if role in {"sequences", *reading.inherited} or len(set(found.values.values())) > 1:
                return found
        return None

    def numbers(self, role: str, reading: Reading) -> dict[str, float]:
        """Each image's time or frame number, if a column has them."""
        for title in (self._titles[column] for column in titled(role, self._titles)[:1]):
            try:
                cells = self._by_column(title).values
                distinct = dict.fromkeys(cells.values())
                ungrouped = decimals.ungrouping(distinct, decimals.decimal_mark(distinct))
                parsed = {cell: seconds(ungrouped(cell)) for cell in distinct}
                numbers = {path: parsed[cell] for path, cell in cells.items()}
                for path in (path for path, value in numbers.items() if not math.isfinite(value)):
                    raise InputError(
                        f"{self._place(path)} has {cells[path]!r}. Write a number, or a time "
                        "such as 2024-05-31 14:02:59"
                    )
                return numbers
            except ValueError as error:
                if reading.sequences and "sequences" not in reading.inherited:
                    raise InputError(f"{self._source}: column {title}: {error}.") from error
                _log.warning("Column %s does not order the frames: %s.", title, error)
        return {}

    def _by_spec(self, role: str, spec: str) -> _Named:
        column = find_title(spec, self._titles)
        if column is not None and (spec in self._titles or "(" not in spec):
            return self._by_column(self._titles[column])
        if spec == FOLDER:
            return _Named(self._folders(role), "folders")
        if "(" in spec:
            return _Named(self._matches(spec), f"the pattern {spec}")
        known = f"the labels have no such column, only {listed(self._titles, 24)}"
        if not self._titles:
            known = "the labels have no further column" if self._labels else "no --labels are given"
        raise InputError(
            f"{known}. Give a column's title, folder, or a regular expression with the name in "
            r"brackets, such as 'cam(\d+)'"
        )

    def _by_column(self, title: str) -> _Named:
        assert self._labels
        cells = self._labels.column(title)
        same = spelt_alike(cells.values())
        values = {path: same[cells[path]] if path in cells else "" for path in self._classes}
        if empty := [path for path, value in values.items() if value.casefold() in _MISSING]:
            raise InputError(
                f"it is empty for {counted(len(empty), 'image')} of {len(values):,}: "
                f"{listed([self._place(path) for path in empty])}. Fill it in, or leave them out"
            )
        return _Named(values, f"column {title}")

    def _matches(self, pattern: str) -> dict[str, str]:
        try:
            search = re.compile(pattern).search
        except re.error as error:
            raise InputError(f"this is no column, and no regular expression ({error})") from error
        found = {path: search(path) for path in self._classes}
        values = {path: m[1] for path, m in found.items() if m and m.re.groups and m[1]}
        if missed := [path for path in found if path not in values]:
            raise InputError(
                f"its first group matches nothing in {counted(len(missed), 'path')} of "
                f"{len(found):,}: {listed(missed)}. Change it, or leave them out with --ignore"
            )
        return values

    def _folders(self, role: str) -> dict[str, str]:
        """Each image's folder less its split and class: clear/gate and smoke/gate are one gate."""
        own = {path: (layout.folder_of(path), kind) for path, kind in self._classes.items()}
        short = {pair: _less_split_and_class(*pair) for pair in set(own.values())}
        values = {path: short[pair] for path, pair in own.items()}
        if role == "groups":
            if loose := [path for path, value in values.items() if not value]:
                raise InputError(
                    f"there is no folder but that of a class or split above {listed(loose)}. Give "
                    "each group a folder, as in smoke/gate/1.jpg, or give a regular expression"
                )
            return values
        # clear/1/0.jpg and smoke/1/0.jpg cannot be frames of one clip.
        frames = Counter((value, PurePath(path).name) for path, value in values.items())
        unclear = {value for (value, _), count in frames.items() if count > 1} | {""}
        whole = PurePath(self._source).name or self._source
        return {
            path: ("/".join(own[path][0]) or whole) if value in unclear else value
            for path, value in values.items()
        }

    def _place(self, path: str) -> str:
        return self._labels.place(path) if self._labels else path


def _check_varied(groups: Mapping[str, str]) -> None:
    if len(distinct := set(groups.values())) == 1:
        raise InputError(
            f"all {len(groups):,} images have the same, {distinct.pop()!r}, so no group could be "
            "held out. Name something finer, such as the camera or the day"
        )


def _less_split_and_class(folder: layout.Folder, kind: str) -> str:
    # Train001 and Train002 are clips.
    names = [name for name in folder if name[-1].isdigit() or not layout.split_named(name)]
    words = list(map(spelling, names))
    if spelling(kind) in words:
        del names[words.index(spelling(kind))]
    return "/".join(names)


def _of(images: Images, values: Mapping[str, str]) -> list[str]:
    """An image that has no class, and so no value, stands alone."""
    return [values.get(name, name) for name in images.names]


def _within(sequences: Mapping[str, str], groups: Mapping[str, str]) -> Mapping[str, str]:
    """Sequences that lie in one group each: number 1 at two sites is two sequences."""
    found = defaultdict(set)
    for path, sequence in sequences.items():
        found[sequence].add(groups[path])
    return {
        path: f"{groups[path]}/{sequence}" if len(found[sequence]) > 1 else sequence
        for path, sequence in sequences.items()
    }


def _natural(name: str) -> str:
    """A key that sorts frame9 before frame10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(24), layout.canonical(name))


def _in_order(
    images: Images,
    values: Mapping[str, str],
    times: Mapping[str, float],
    frames: Mapping[str, float],
) -> Images:
    sequences = _of(images, values)
    natural = {sequence: _natural(sequence) for sequence in set(sequences)}
    clock = [
        (natural[s], s, times.get(p, 0), frames.get(p, 0))
        for s, p in zip(sequences, images.names, strict=True)
    ]
    ties = Counter(clock)

    def key(index: int) -> tuple[object, ...]:
        if ties[clock[index]] == 1:  # names are slow to take apart
            return clock[index]
        return *clock[index], _natural(layout.stem(images.names[index])), images.names[index]

    known = [times.get(name, 0.0) for name in images.names] if times else None
    return images.as_frames(sequences, known).take(sorted(range(len(images)), key=key))
