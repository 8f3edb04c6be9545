"""The file that a cell of a table names, with or without its folders and its ending."""

import re
from collections import defaultdict
from collections.abc import Sequence

from fredi_jax._images.layout import canonical, without_ending


class FileNames:
    """An index of relative paths by each way to write them."""

    def __init__(self, paths: Sequence[str]) -> None:
        self.example = paths[0]
        self._exact = set(paths)
        self._by_tail: dict[str, list[str]] = defaultdict(list)
        self._by_stem: dict[str, list[str]] = defaultdict(list)
        self._by_number: dict[str, list[str]] = defaultdict(list)
        for path in paths:
            tails = _tails(path)
            for tail in tails:
                self._by_tail[tail].append(path)
                self._by_stem[without_ending(tail)].append(path)
            if number := _number(without_ending(tails[-1])):
                self._by_number[number].append(path)

    def find(self, cell: str) -> Sequence[str]:
        """The paths that fit `cell` best; several if it is ambiguous.

        The table may have been written in another folder, so leading folders can differ. Pictures
        may have been converted since, and a spreadsheet turns 007 into 7.
        """
        if cell in self._exact:
            return [cell]
        tails = _tails(cell.strip())
        for tail in tails:
            found = (
                self._by_tail.get(tail)
                or self._by_stem.get(tail)
                or self._by_stem.get(without_ending(tail))
            )
            # test/1.png is not train/1.png: the one path must end as the other does.
            fitting = [path for path in found or () if tail == tails[0] or _is_whole(tail, path)]
            if fitting:
                return fitting
        return self._by_number.get(_number(cell.strip()), ())


def _is_whole(tail: str, path: str) -> bool:
    return tail.count("/") == path.count("/") or tail.count("/") > 0


def _tails(path: str) -> list[str]:
    """a/b/c.png, b/c.png and c.png."""
    parts = [part for part in re.split(r"[/\\]", canonical(path)) if part not in ("", ".", "..")]
    return ["/".join(parts[start:]) for start in range(len(parts))]


def _number(text: str) -> str:
    match = re.fullmatch(r"0*(\d+)(?:[.,]0+)?", text)
    return match[1] if match else ""
