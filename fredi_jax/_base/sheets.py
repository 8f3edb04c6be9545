"""`Sheet`: the cells of a table under their titles, whatever file they came from."""

import contextlib
import functools
import logging
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import GAPS, listed, spelt_alike

Row = tuple[int, Sequence[str]]  # the number that an editor shows, and the cells

_SUMMARY = re.compile(
    "(grand|sub|overall)?(totals?|sum|summe|gesamt|somme|suma|mean|average|avg|mittelwert|moyenne"
    "|median|std|stdev|overall|合计|总计|平均)"
)
_SUMMARY_WITHIN = 8  # rows from the end
_SAMPLED_ROWS = 500
_YEAR_FIRST = re.compile(r"^(\d{4})[:/.](\d\d)[:/.](\d\d)")  # as in EXIF
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_LATEST_S = 1e11  # the year 5138; a larger number counts something else

_log = logging.getLogger(__name__)


def title_key(title: str, *, unit: bool = False) -> str:
    """Lower-case letters and digits. A unit in brackets, such as (%), counts only with `unit`."""
    dropped = r"[\W_]" if unit else r"[(\[]\D*[)\]]|[\W_]"
    return re.sub(dropped, "", unicodedata.normalize("NFKC", title).casefold())


def titled(keys: str, header: Sequence[str]) -> list[int]:
    """The columns whose `title_key` is among the words of `keys`, in the order of those words."""
    own = list(map(title_key, header))
    return [column for word in keys.split() for column, key in enumerate(own) if key == word]


def find_title(title: str, header: Sequence[str]) -> int | None:
    """The column that a user names: as it is titled, or but for case and punctuation."""
    for same in (str.strip, title_key):
        if same(title) and same(title) in (titles := list(map(same, header))):
            return titles.index(same(title))
    return None


def seconds(cell: str) -> float:
    """A number, a clock such as 1:02:03.5, or an ISO or EXIF date as Unix time; or else NaN.

    A date without a zone is in UTC.
    """
    cell = cell.strip()
    if not np.isnan(number := decimals.parse(cell)):
        return number
    if clock := _CLOCK.fullmatch(cell):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + decimals.parse(clock[3])
    try:
        moment = datetime.fromisoformat(_YEAR_FIRST.sub(r"\1-\2-\3", cell).removesuffix(" UTC"))
    except ValueError:
        return np.nan
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def other_unit(times: np.ndarray) -> str:
    """What these times count, if that is plainly not seconds."""
    if (np.abs(times) > _LATEST_S).any():
        return "milliseconds or digits of a date"

    def are_whole(parts: int) -> bool:
        return np.allclose(times * parts, np.rint(times * parts), rtol=0, atol=0.01)

    in_range = ((times > 30_000) & (times < 70_000)).all()  # as days, the years 1982 to 2091
    # Seconds come to the millisecond, or at the usual frame rates in 600ths. Hours come in 24ths.
    may_be_seconds = are_whole(1000) or (are_whole(600) and not are_whole(24))
    return "a spreadsheet's days" if in_range and are_whole(86_400) and not may_be_seconds else ""


def _are_row_names(cells: Sequence[str]) -> bool:
    """Whether they are distinct, and no measurements. Any but R's own numbers draw a warning."""
    if len(set(cells)) < len(cells) or all(decimals.parse(cell) % 1 > 0 for cell in cells):
        return False
    if not all(map(decimals.is_number, cells)):
        _log.warning(
            "Every row has one cell more than the header, so %r is taken for a row's name, as R "
            "writes it. If it is the last column that lacks a title, give it one.",
            cells[0],
        )
    return True


@contextlib.contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Start each `InputError` of the block with `path`."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{path}: "):
            raise
        raise InputError(f"{path}: {error}") from error


@dataclass(frozen=True)
class Sheet:
    """Cells by column. A message calls a row by the `noun` and the number that an editor shows."""

    header: Sequence[str]
    columns: Sequence[Sequence[str]]
    numbers: Sequence[int]
    noun: str = "row"

    @classmethod
    def from_rows(cls, header: Sequence[str], rows: Iterable[Row]) -> Self:
        """The `rows` under `header`. Files that were joined repeat the header, which is dropped."""
        body = {number: cells for number, cells in rows if cells != header}
        if not body:
            raise InputError("has a header but no rows under it.")
        is_longer = all(len(x) == len(header) + 1 and x[-1].strip() for x in body.values())
        if is_longer and _are_row_names([cells[0] for cells in body.values()]):
            header = ["", *header]  # R leaves the column of row names unnamed
        width = len(header)
        for number, cells in body.items():
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"row {number} has {len(cells)} cells, but the header has {width}. Quote a "
                    "cell that holds the separator; with decimal commas, separate by semicolons."
                )
        padded = ([*cells[:width], *[""] * (width - len(cells))] for cells in body.values())
        return cls([title.strip() for title in header], list(zip(*padded, strict=True)), list(body))

    @classmethod
    def untitled(cls, rows: Sequence[Row]) -> Self:
        """A table without a header. Its columns are titled by their numbers from 1."""
        return cls.from_rows([str(n + 1) for n in range(max(len(x) for _, x in rows))], rows)

    def titles(self, columns: Iterable[int] | None = None) -> str:
        """The titles of some columns, by default all that have one, for messages."""
        if columns is None:
            return listed([title for title in self.header if title], 24)
        titles = [self.header[column] for column in columns]
        return ", ".join(titles) if len(titles) <= 4 else f"{titles[0]} … {titles[-1]}"

    def find(self, title: str) -> int | None:
        """The column that a user names by its title, or by its number from 1."""
        found = find_title(title, self.header)
        if found is None and title.strip().isdecimal() and 0 < int(title) <= len(self.header):
            return int(title) - 1
        return found

    def column(self, title: str, option: str) -> int:
        """Likewise, for a user's `option` that must name one."""
        if (found := self.find(title)) is None:
            raise InputError(f"{option}: there is no column {title!r}, only {self.titles()}.")
        return found

    def place(self, row: int, column: int | None = None) -> str:
        """A row's or a cell's place, for errors."""
        within = "" if column is None else f", column {self.header[column]!r}"
        return f"{self.noun} {self.numbers[row]}{within}"

    def values(self, column: int, parse: Callable[[str], Any], needed: bool = True) -> list[Any]:
        """A column's cells by `parse`, which raises ValueError. Unless `needed`, a gap is None."""
        values, parse = [], functools.cache(parse)
        for row, cell in enumerate(map(str.strip, self.columns[column])):
            try:
                if needed and not cell:
                    raise ValueError("it is empty. Fill it in, or remove the row")
                values.append(parse(cell) if cell else None)
            except ValueError as error:
                raise InputError(f"{self.place(row, column)}: {error}.") from error
        return values

    def words(self, column: int) -> list[str]:
        """A column's cells, none of which may be empty."""
        words = [cell.strip() for cell in self.columns[column]]
        if "" in words:
            raise InputError(f"{self.place(words.index(''), column)} is empty. Fill it in.")
        return words

    def floats(self, column: int) -> np.ndarray:
        """A column's cells, all of which must be numbers."""
        cells = self.words(column)
        try:
            numbers = np.array(cells, np.float64)
        except ValueError:
            numbers = np.array([decimals.parse(cell) for cell in cells])
        if np.isnan(numbers).any():
            row = int(np.isnan(numbers).argmax())
            raise InputError(f"{self.place(row, column)}: {cells[row]!r} is not a number.")
        return numbers

    def decimal_mark(self, columns: Iterable[int] | None = None) -> str | None:
        """The mark that the numbers agree on: those of `columns`, or else of the first rows."""
        if columns is None:
            return decimals.decimal_mark(x for own in self.columns for x in own[:_SAMPLED_ROWS])
        return decimals.decimal_mark(cell for at in columns for cell in self.columns[at])

    def quantities(self, column: int, mark: str | None, needed: bool = True) -> list[Any]:
        """A column of numbers that may group their thousands, beside the decimal `mark`."""
        ungrouped = decimals.ungrouping(self.columns[column], mark)

        def number(cell: str) -> float:
            if np.isnan(value := decimals.parse(ungrouped(cell))):
                raise ValueError(f"{cell!r} is not a number. Write it like 0.25 or 20e6")
            return value

        return self.values(column, number, needed)

    def identifiers(self, column: int) -> list[str]:
        """A column that says which rows belong together. "North" and "north" are spelt alike."""
        words = self.words(column)
        spelt = spelt_alike(words)
        for word in (word for word in spelt if word.casefold() in GAPS):
            raise InputError(f"{self.place(words.index(word), column)} is {word!r}. Fill it in.")
        return [spelt[word] for word in words]

    def seconds(self, column: int) -> np.ndarray:
        """A column of times, all written in one of the ways that `seconds` reads."""
        cells = self.values(column, decimals.ungrouping(self.words(column), self.decimal_mark()))
        times = np.array(list(map(functools.cache(seconds), cells)))
        ways = np.array([2 if _CLOCK.fullmatch(x) else not decimals.is_number(x) for x in cells])
        fine = (np.abs(times) < _LATEST_S) & (ways == ways[0])
        if not fine.all() or (not ways[0] and other_unit(times)):
            row = int(fine.argmin())
            raise InputError(
                f"{self.place(row, column)}: {cells[row]!r} is no time. Give all rows seconds (not "
                "milliseconds or days), or all of them dates like 2024-06-30 14:05:00."
            )
        return times

    def refuse_totals(self) -> None:
        """Refuse a row near the end that is headed Total, Mean or the like."""
        for row in range(len(self.numbers))[-_SUMMARY_WITHIN:]:
            column = next(cells for cells in self.columns if cells[row].strip())
            # A class can be named "average" too, but then it occurs again.
            if _SUMMARY.fullmatch(title_key(column[row])) and column.count(column[row]) == 1:
                raise InputError(
                    f"row {self.numbers[row]} ({column[row].strip()!r}) is a row of totals or "
                    "averages. Delete it."
                )
