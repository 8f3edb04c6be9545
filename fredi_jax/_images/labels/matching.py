"""From the rows of label files to the class and split of each image in a corpus."""

import itertools
import logging
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, left_out, listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import EMPTY, Rows

_log = logging.getLogger(__name__)


class Labels:
    """The rows of label files, matched with the files of a corpus.

    `in_lists` has the splits of the images that lists beside the labels name.
    """

    def __init__(
        self, paths: Sequence[str], names: FileNames, files: list[Rows], in_lists: dict[str, str]
    ) -> None:
        self._files, self._in_lists = files, in_lists
        self._rows: dict[str, list[tuple[Rows, int]]] = defaultdict(list)
        self._omitted: dict[str, Rows] = {}
        absent = [name for file in files for name in self._match(file, names)]
        if not self._rows:
            raise InputError(
                f"{files[0].source}: it names {listed(absent) or 'no image'}, but the images here "
                f"are such as {names.example}. Check that the labels belong to these images."
            )
        left_out(absent, "without a file", "row")
        self._drop_namesakes()
        self._account_for([path for path in paths if path not in self._rows])

    def titles(self) -> list[str]:
        """The titles of the further columns."""
        return list(dict.fromkeys(title for file in self._files for title in file.columns))

    def column(self, title: str) -> dict[str, str]:
        """Each image's cell in a column, where it has one."""
        cells: dict[str, str] = {}
        for path, rows in self._rows.items():
            for file, row in rows:
                own = file.columns.get(title)
                if own and (cell := own[row].strip()) and cells.setdefault(path, cell) != cell:
                    raise InputError(f"{path} has both {cells[path]!r} and {cell!r} as its {title}")
        return cells

    def place(self, path: str) -> str:
        """An image and its first row, for messages."""
        rows = self._rows.get(path)
        return f"{path} ({rows[0][0].place(rows[0][1])})" if rows else path

    def classes(self) -> set[str]:
        """Every class that an image has a row of, though another may be chosen as its class."""
        return {kind for rows in self._rows.values() for f, i in rows for kind in f.classes[i]}

    def arrange(self, critical: Collection[str]) -> layout.Splits:
        """The (class, path) pairs of each split."""
        classes = self._classes(critical) | dict.fromkeys(self._omitted, EMPTY)
        sizes = Counter(kind for kind in classes.values() if kind)
        _log.info(
            "%s: %s with a class; %s. Classes: %s.",
            listed([file.source for file in self._files]),
            *(counted(sizes.total(), "image"), self._files[0].how),
            listed([f"{kind} ({count:,})" for kind, count in sorted(sizes.items())], 8),
        )
        splits, arranged = self._by_lists(self._splits(classes)), defaultdict(list)
        for path in sorted(splits, key=lambda path: layout.order([classes[path]], path)):
            arranged[splits[path]].append((classes[path], path))
        return dict(arranged)

    def _match(self, file: Rows, names: FileNames) -> list[str]:
        """Enter each row under its image. Return the names that have no image."""
        absent, words, split = [], file.words(), file.split()
        for row, name in enumerate(file.files):
            paths = names.find(name)
            if len(paths) > 1:  # train/1.png and test/1.png, or cats/1.png and dogs/1.png
                cells = [*file.classes[row], *(cells[row] for cells in file.columns.values())]
                paths = _told_apart(paths, cells, file.splits and file.splits[row])
                paths = _told_apart(paths, words, split)
            if len(paths) > 1:
                raise InputError(
                    f"{file.source}: {file.place(row)}: {name.strip()!r} could be {listed(paths)}. "
                    "Write its folder and ending too, or leave files out with --ignore."
                )
            if paths:
                self._rows[paths[0]].append((file, row))
            else:
                absent.append(f"{name.strip()} ({file.place(row)})".lstrip())
        return absent

    def _drop_namesakes(self) -> None:
        """Objects add up, so those of another image of the same name must not join in unseen."""
        for path, rows in self._rows.items():
            if len(rows) == 1 or not rows[0][0].of_objects:
                continue
            split = _split_in(path)
            own = [(f, i) for f, i in rows if (_split_in(f.files[i]) or f.split()) == split]
            if split and own:
                rows[:] = own
            by_folder: dict[str, dict[layout.Folder, str]] = defaultdict(dict)
            for file, row in rows:
                by_folder[file.source][layout.folder_of(file.files[row])] = file.files[row]
            for source, written in by_folder.items():
                if len(written) > 1:
                    raise InputError(
                        f"{source}: {listed([*written.values()])} could each be {path}. Keep the "
                        "images in the folders that the labels name."
                    )

    def _account_for(self, rowless: Sequence[str]) -> None:
        """A file without a row is empty if it lies among those of a format that omits such."""
        folders = {
            layout.folder_of(path): rows[0][0]
            for path, rows in self._rows.items()
            if rows[0][0].omits_empty
        }
        self._omitted = {p: folders[f] for p in rowless if (f := layout.folder_of(p)) in folders}
        if omitted := list(self._omitted):
            _log.warning(
                "%s without any box count as %s: %s. If they were never labelled, leave them out "
                "with --ignore.",
                *(counted(len(omitted), "image"), EMPTY, listed(omitted)),
            )
        left_out([path for path in rowless if path not in self._omitted], "without a row", "file")

    def _classes(self, critical: Collection[str]) -> dict[str, str]:
        """Each image's class. Of several it takes a critical one if it can, and then the rarest."""
        found = {}
        for path, rows in self._rows.items():
            own = [file.classes[row] for file, row in rows]
            if len(own) > 1 and not all(file.of_objects for file, _ in rows):
                _check_agreement(path, "class", rows, [", ".join(kinds) for kinds in own])
            found[path] = own[0] if len(own) == 1 else tuple(dict.fromkeys(itertools.chain(*own)))
        spelled: dict[str, str] = {}
        counts: Counter[str] = Counter()
        for kinds, images in Counter(found.values()).items():
            for kind in kinds:
                spelled.setdefault(spelling(kind), kind)
                counts[spelling(kind)] += images
        wanted = set(map(spelling, critical))

        def rank(word: str) -> tuple[object, ...]:
            return not word, word not in wanted, word == EMPTY, counts[word], word

        words = {
            own: min(map(spelling, own), key=rank, default=EMPTY) for own in set(found.values())
        }
        return {path: spelled.get(words[kinds], EMPTY) for path, kinds in found.items()}

    def _splits(self, paths: Collection[str]) -> dict[str, str]:
        """From a column, else from the images' folders, else from the names of the label files."""
        if not any(file.splits for file in self._files):
            by_folder = layout.splits_by_folder(paths)
            named = {file.split() for file in self._files}
            if layout.UNSPLIT not in by_folder.values() or None in named or len(named) < 2:
                return by_folder
        whole = {file.source: file.split() or "train" for file in self._files}
        splits = {path: whole[file.source] for path, file in self._omitted.items()}
        for path, rows in self._rows.items():
            own = [f.splits[row] if f.splits else whole[f.source] for f, row in rows]
            _check_agreement(path, "split", rows, own)
            splits[path] = own[0]
        return splits

    def _by_lists(self, splits: dict[str, str]) -> dict[str, str]:
        """Lists split a corpus that nothing else does. Training has its list, or else the rest."""
        named = {path: self._in_lists[path] for path in splits if path in self._in_lists}
        if layout.UNSPLIT not in splits.values() or set(named.values()) <= {"train"}:
            return splits
        _log.info("The splits are those of the lists beside the labels.")
        if "train" not in named.values():
            return dict.fromkeys(splits, "train") | named
        left_out([path for path in splits if path not in named], "in none of the lists")
        return named


def _split_in(path: str) -> str | None:
    return next(filter(None, map(layout.split_named, layout.folder_of(path)[::-1])), None)


def _check_agreement(
    path: str, what: str, rows: Sequence[tuple[Rows, int]], values: Sequence[str]
) -> None:
    (first, first_row), expected = rows[0], values[0]
    for (file, row), value in zip(rows, values, strict=True):
        if value != expected and spelling(value) != spelling(expected):
            there = "" if file is first else f" of {file.source}"
            raise InputError(
                f"{first.source}: {path} has the {what} {expected!r} in {first.place(first_row)} "
                f"and {value!r} in {file.place(row)}{there}. Keep one row for each image"
                + (", or give each object's box." if what == "class" else ".")
            )


def _told_apart(paths: Sequence[str], cells: Iterable[str], split: object) -> Sequence[str]:
    """Of files of one name, those with the most folders that `cells` or the split name."""
    words = {spelling(cell) for cell in cells}
    fits = [
        sum(spelling(name) in words or (layout.split_named(name) or 0) == split for name in folders)
        for *folders, _ in (path.split("/") for path in paths)
    ]
    best = max(fits)
    return [path for path, fit in zip(paths, fits, strict=True) if fit == best]
