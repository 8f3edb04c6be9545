"""What an experiment hands out: tables, pictures and verdicts on the paper's claims."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._base.display import html_table
from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike

VERDICTS = {True: "held", False: "did not hold", None: "not tested"}


@dataclass(frozen=True)
class Column:
    """`key` names a column in CSV and JSON; `title` and the format `spec` show it to people.

    With `interval`, the rows also hold a half-width under KEY_ci. Programs get it as the next
    column, and people read "0.91 ± 0.02".
    """

    key: str
    title: str
    spec: str = ""
    interval: bool = False

    @property
    def keys(self) -> list[str]:
        return [self.key, f"{self.key}_ci"] if self.interval else [self.key]

    def cell(self, record: Mapping[str, Any]) -> str:
        value, *spread = (record[key] for key in self.keys)
        if value is None:
            return ""
        spreads = [format(x, self.spec.lstrip("+")) for x in spread if x is not None]
        return " ± ".join([format(value, self.spec), *spreads])


@dataclass(frozen=True)
class Table:
    """Saved as `name`.csv and `name`.tex. A cell that is missing, None or NaN stays empty.

    `bold` has the (row number, key) of each cell that LaTeX and the report set in bold.
    With `block`, LaTeX sets so many rows at a time apart.
    """

    name: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]
    bold: Collection[tuple[int, str]] = ()
    block: int = 0

    @property
    def keys(self) -> list[str]:
        return [key for column in self.columns for key in column.keys]

    @property
    def titles(self) -> list[str]:
        return [column.title for column in self.columns]

    def records(self) -> list[dict[str, Any]]:
        """The rows with every key, as Python values; an empty cell is None."""
        return [{key: _plain(row.get(key)) for key in self.keys} for row in self.rows]

    def data(self) -> dict[str, np.ndarray]:
        """The same by column."""
        records = self.records()
        return {key: np.array([row[key] for row in records], object) for key in self.keys}

    def cells(self) -> list[list[str]]:
        """The rows as people read them."""
        return [[column.cell(record) for column in self.columns] for record in self.records()]

    def html(self, notes: Sequence[str]) -> str:
        """The table for a notebook."""
        columns = zip(self.titles, zip(*self.cells(), strict=True), strict=True)
        return html_table(dict(columns), self.caption, notes)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and math.isnan(value) else value


@dataclass(frozen=True)
class Picture:
    """Saved as `name`.png and `name`.pdf; `draw` fills an empty figure of `size` inches."""

    name: str
    caption: str
    draw: Callable[[Figure], None]
    size: tuple[float, float] = (6.5, 5.5)

    def figure(self, *paths: PathLike | None) -> Figure:
        """Draw it, and save it to each of `paths` but None."""
        with drawing(*paths, size=self.size) as figure:
            self.draw(figure)
        return figure


@dataclass(frozen=True)
class Claim:
    """A claim of the paper. `held` is computed from the results, and None if it was not tested."""

    statement: str
    paper: str
    ours: str
    held: bool | None


@dataclass(frozen=True)
class Section:
    """One scenario's results.

    The report leads with the count of claims that hold, the `finding` in a sentence or two, the
    first picture and the first table. The `notes`, paragraphs on the method, come last.
    """

    name: str
    title: str
    notes: Sequence[str]
    tables: Sequence[Table]
    claims: Sequence[Claim]
    pictures: Sequence[Picture] = field(repr=False)
    finding: str = ""


def tally(verdicts: Sequence[bool | None]) -> str:
    """Such as "7 of 9 claims hold, and 1 more was not tested"."""
    untested = verdicts.count(None)
    held = f"{verdicts.count(True)} of {len(verdicts) - untested} claims hold"
    more = f", and {untested} more {'was' if untested == 1 else 'were'} not tested"
    return held + more * bool(untested)
