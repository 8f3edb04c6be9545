"""Camtrap DP: observations of single media or of whole events, in tables beside each other."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, find_title, naming, seconds
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import spelling
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import UNKNOWN, Rows
from fredi_jax._images.reading import Reading

TABLES = ("observations", "media", "deployments")

_NOT_CLASSIFIED = ("", "unknown", "unclassified")


def table_in(folder: Path, name: str) -> Path | None:
    """One of the `TABLES`. The standard fixes their names, so no path in a file is followed."""
    endings = ("csv", "csv.gz", "tsv", "xlsx")
    found = {path.name.lower(): path for path in folder.iterdir()}
    return next(filter(None, (found.get(f"{name}.{ending}") for ending in endings)), None)


def is_package(folder: Path) -> bool:
    """Whether a folder has the tables of observations and media."""
    return bool(table_in(folder, "observations") and table_in(folder, "media"))


def rows_of(folder: Path, names: FileNames, reading: Reading) -> Rows:
    """A row for each medium, with its own observations or else those of its event."""
    media = _table(folder, "media", "mediaID")
    seen = _table(folder, "observations", "observationType")
    by_medium, by_event = defaultdict(list), defaultdict(list)
    kinds = _kinds(seen, reading)
    for row, medium in enumerate(_cells(seen, "mediaID")):
        by_medium[medium].append(row)
    for row, event in _in_events(media, seen, by_medium.pop("", [])):
        by_event[row].append(event)
    classes = []
    for row, medium in enumerate(_cells(media, "mediaID")):
        own = [kinds[one] for one in by_medium.get(medium, ()) if kinds[one]]
        classes.append(tuple(own or [kinds[one] for one in by_event.get(row, ())]) or UNKNOWN)
    ways = [_cells(media, title) for title in ("filePath", "fileName", "mediaID")]
    columns = dict(zip(media.header, media.columns, strict=True))
    return Rows(
        files=next((cells for cells in ways if any(map(names.find, cells))), ways[0]),
        classes=classes,
        how="read as Camtrap DP",
        place=media.place,
        columns=_of_deployments(folder, media) | columns,
        of_objects=True,
        has_chosen=True,
    )


def _table(folder: Path, name: str, title: str) -> Sheet:
    path = table_in(folder, name)
    assert path
    with naming(path):
        sheet = TableFile(path).under(lambda cells: find_title(title, cells) is not None)
        if sheet is None:
            raise InputError(f"has no column {title}, which Camtrap DP needs. Add it.")
        if name != "observations" and len(set(ids := _cells(sheet, title))) < len(ids):
            raise InputError(f"two rows have one {title}. Give each its own.")
        return sheet


def _cells(sheet: Sheet, title: str) -> list[str]:
    """A column, which is empty if the table lacks it. The standard writes a gap as NA too."""
    if (column := find_title(title, sheet.header)) is None:
        return [""] * len(sheet.numbers)
    cells = map(str.strip, sheet.columns[column])
    return ["" if cell in ("NA", "NaN", "nan") else cell for cell in cells]


def _kinds(seen: Sheet, reading: Reading) -> list[str]:
    """Each observation's type, such as animal; or its species, if that is critical or asked for."""
    types, species = _cells(seen, "observationType"), _cells(seen, "scientificName")
    column = reading.chosen_in(seen)
    chosen = types if column is None else _cells(seen, seen.header[column])
    wanted = set(map(spelling, reading.critical))
    kinds = (
        name if spelling(name) in wanted else cell or kind
        for name, cell, kind in zip(species, chosen, types, strict=True)
    )
    return ["" if kind.lower() in _NOT_CLASSIFIED else kind for kind in kinds]


def _in_events(media: Sheet, seen: Sheet, events: Sequence[int]) -> Iterator[tuple[int, int]]:
    """The rows of each medium and each observation of an event that it belongs to.

    An event is a span of time in one deployment. Before version 1, it was a `sequenceID`.
    """
    by_time = find_title("eventStart", seen.header) is not None
    link = "deploymentID" if by_time else "sequenceID"
    times = _times(media, "timestamp", range(len(media.numbers)) if by_time and events else ())
    members = defaultdict(list)
    for time, row, key in sorted(zip(times, range(len(times)), _cells(media, link), strict=True)):
        members[key].append((time, row))
    keys = _cells(seen, link)
    starts, ends = (
        _times(seen, title, events if by_time else ()) for title in ("eventStart", "eventEnd")
    )
    for event in events:
        if not keys[event]:
            raise InputError(
                f"row {seen.numbers[event]} of the observations has no mediaID and no {link}. "
                "Fill one in."
            )
        own = members[keys[event]]
        first = bisect.bisect_left(own, (starts[event], 0))
        last = bisect.bisect_right(own, (ends[event], math.inf))
        yield from ((row, event) for _, row in own[first:last])


def _times(sheet: Sheet, title: str, rows: Sequence[int]) -> list[float]:
    """The times in some `rows` of a column, and 0 in the others."""
    cells, times = _cells(sheet, title), [0.0] * len(sheet.numbers)
    for row in rows:
        times[row] = seconds(cells[row])
        if math.isnan(times[row]):
            raise InputError(
                f"row {sheet.numbers[row]} has the {title} {cells[row]!r}. Events need times such "
                "as 2024-06-30T14:05:00Z."
            )
    return times


def _of_deployments(folder: Path, media: Sheet) -> dict[str, Sequence[str]]:
    """For each medium, the cells of its deployment, such as the location."""
    if not table_in(folder, "deployments"):
        return {}
    sheet = _table(folder, "deployments", "deploymentID")
    row = {key: row for row, key in enumerate(_cells(sheet, "deploymentID"))}
    rows = [row.get(key) for key in _cells(media, "deploymentID")]
    return {
        title: ["" if row is None else cells[row] for row in rows]
        for title, cells in zip(sheet.header, sheet.columns, strict=True)
        if any(cells)
    }
