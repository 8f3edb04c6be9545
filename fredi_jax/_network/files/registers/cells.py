"""`Cells`: a list of places as text, whatever file it came from."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, title_key
from fredi_jax._base.tables import check_cells

Point = tuple[float, float]  # east, north


@dataclass(frozen=True)
class Cells:
    """Columns of text under their titles.

    Attributes:
        rows: what a message calls each row.
        keys: the titles as patterns see them.
        points: each row's place, if the format keeps it apart from the columns.
        unit: that of `points`, if the format states it.
    """

    titles: Sequence[str]
    columns: Sequence[Sequence[str]]
    rows: Sequence[str]
    keys: Sequence[str]
    points: Sequence[Point] | None = None
    unit: str | None = None

    @classmethod
    def of_sheet(cls, sheet: Sheet) -> Self:
        sheet.refuse_totals()
        columns = [[cell.strip() for cell in column] for column in sheet.columns]
        rows = [f"row {number}" for number in sheet.numbers]
        return cls(sheet.header, columns, rows, keys_of(sheet.header))

    @classmethod
    def of_records(cls, noun: str, records: Sequence[Mapping[str, str]], **place: Any) -> Self:
        """A row for each record, which messages call a `noun`, and a column for each key."""
        titles = list(dict.fromkeys(title for record in records for title in record))
        check_cells(len(titles) * len(records))
        columns = [[record.get(title, "").strip() for record in records] for title in titles]
        rows = [f"{noun} {number + 1}" for number in range(len(records))]
        return cls(titles, columns, rows, keys_of(titles), **place)

    def find(self, pattern: str) -> list[int]:
        """The columns whose keys match."""
        return [at for at, key in enumerate(self.keys) if re.fullmatch(pattern, key)]

    def only(self, pattern: str, remedy: str = "Rename one") -> int | None:
        """The one column whose key matches, if there is any."""
        found = self.find(pattern)
        if len(found) > 1:
            first, second = (self.titles[at] for at in found[:2])
            raise InputError(f"the columns {first!r} and {second!r} say the same. {remedy}.")
        return found[0] if found else None

    def values(self, column: int, parse: Callable[[str], Any], needed: bool = False) -> list[Any]:
        """A column's parsed cells, with None for the empty ones."""
        values = []
        for row, cell in zip(self.rows, self.columns[column], strict=True):
            try:
                if needed and not cell:
                    raise ValueError("it is empty. Fill it in, or remove the row")
                values.append(parse(cell) if cell else None)
            except ValueError as error:
                raise InputError(f"{row}, column {self.titles[column]!r}: {error}.") from error
        return values


def keys_of(titles: Sequence[str]) -> list[str]:
    """Titles as patterns see them. A unit in brackets stays, so "weight (kg)" is no weight."""
    return [title_key(title, unit=True) for title in titles]
