"""What a scenario hands to the report: tables, pictures and verdicts on the paper's claims."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

VERDICTS = {True: "held", False: "did not hold", None: "not tested"}


@dataclass(frozen=True)
class Column:
    """`key` names a column in CSV and JSON; `title` and the format `spec` show it to people."""

    key: str
    title: str
    spec: str = ""


@dataclass(frozen=True)
class Table:
    """Saved as `name`.csv and `name`.tex. A cell that is missing, None or NaN stays empty."""

    name: str
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class Picture:
    """Saved as `name`.png and `name`.pdf; `draw` fills an empty figure of `size` inches."""

    name: str
    caption: str
    draw: Callable[[Figure], None]
    size: tuple[float, float] = (6.5, 5.5)


@dataclass(frozen=True)
class Claim:
    """A claim of the paper. `held` is computed from the results, and None if it was not tested."""

    statement: str
    paper: str
    ours: str
    held: bool | None


@dataclass(frozen=True)
class Section:
    """One scenario's results. `notes` are paragraphs on the method and how it differs."""

    name: str
    title: str
    notes: Sequence[str]
    tables: Sequence[Table]
    claims: Sequence[Claim]
    pictures: Sequence[Picture] = field(repr=False)
