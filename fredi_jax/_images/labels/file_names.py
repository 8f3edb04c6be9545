"""The file that a cell of a table names, with or without its folders and its ending."""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from fredi_jax._images.layout import canonical, without_ending

_LABEL_FOLDERS = ("labels", "annotations")
_IMAGE_FOLDERS = ("images", "JPEGImages")
_FOLDERS_COMPARED = 4
_LONGEST_PATH = 1024


class FileNames:
    """An index of relative paths by each way to write them."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.example = paths[0]
        self._exact = set(paths)
        self._paths = paths

    @functools.cached_property
    def _index(self) -> tuple[dict[str, list[str]], ...]:
        """The paths by each tail, by each tail less its ending, and by number."""
        by_tail, by_stem, by_number = defaultdict(list), defaultdict(list), defaultdict(list)
        for path in self._paths:
            tails = _tails(path)
            cut = len(tails[-1]) - len(stem := without_ending(tails[-1]))
            for tail in tails:
                by_tail[tail].append(path)
                by_stem[tail[: len(tail) - cut]].append(path)
            if number := _number(stem):
                by_number[number].append(path)
        return by_tail, by_stem, by_number

    def find(self, cell: str) -> Sequence[str]:
        """The paths that fit `cell` best; several if it is ambiguous.

        The table may have been written in another folder, so leading folders can differ. Pictures
        may have been converted since, and a spreadsheet turns 007 into 7.
        """
        if cell in self._exact:
            return [cell]
        by_tail, by_stem, by_number = self._index
        tails = _tails(cell.strip()[-_LONGEST_PATH:])
        for tail in tails:
            found = by_tail.get(tail) or by_stem.get(tail) or by_stem.get(without_ending(tail))
            # test/1.png is not train/1.png: the one path must end as the other does.
            fitting = [path for path in found or () if tail == tails[0] or _is_whole(tail, path)]
            if fitting:
                return fitting
        return by_number.get(_number(cell.strip()), ())

    def beside(self, labels: Path) -> str:
        """How a file of one image's labels names it: by a path like its own, or by its stem."""
        folders = list(labels.absolute().parts[1:-1])
        swapped = [
            [images if name.lower() in _LABEL_FOLDERS else name for name in folders]
            for images in _IMAGE_FOLDERS
        ]
        for own in (*swapped, folders):
            if self.find(name := "/".join([*own[-_FOLDERS_COMPARED:], labels.stem])):
                return name
        return labels.stem


def _is_whole(tail: str, path: str) -> bool:
    return tail.count("/") == path.count("/") or tail.count("/") > 0


def _tails(path: str) -> list[str]:
    """a/b/c.png, b/c.png and c.png."""
    parts = [part for part in re.split(r"[/\\]", canonical(path)) if part not in ("", ".", "..")]
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _number(text: str) -> str:
    match = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", text)
    return match[1] if match else ""
