"""CSV, TSV and xlsx files as rows of text, in whichever way they were saved."""

import csv
import io
import itertools
import logging
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from xml.etree.ElementTree import ParseError

from fredi_jax._base.decoding import read_text, unzipping
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.formats import signatures
from fredi_jax._base.sheets import Row, Sheet

MAX_BYTES = 2**28
MAX_CELLS = 30_000_000
_TOP = 200  # rows among which a header is looked for
_DELIMITERS = ",;\t| "

Accept = Callable[[Sequence[str]], bool]

_log = logging.getLogger(__name__)


def check_cells(cells: int) -> None:
    """Refuse a table of more cells than the limit."""
    if cells > MAX_CELLS:
        raise InputError(f"holds over {MAX_CELLS:,} cells, the limit for a table.")


def of_records(records: Sequence[Mapping[str, str]], noun: str) -> Sheet:
    """A row for each record, which messages call a `noun`, and a column for each key."""
    titles = list(dict.fromkeys(title for record in records for title in record))
    check_cells(len(titles) * len(records))
    columns = [[record.get(title, "") for record in records] for title in titles]
    return Sheet(titles, columns, range(1, len(records) + 1), noun)


class TableFile:
    """A file with a table. It is read once, so it may be a pipe. `text` is empty for xlsx."""

    def __init__(self, path: PathLike) -> None:
        self._path = path = Path(path).expanduser()
        self.text, self._pages = "", {}
        if not path.exists() or path.is_dir():
            raise InputError("no such file. Give a CSV, TSV or xlsx table.")
        found = signatures.of_file(path)
        if found and (found.key == "xlsx" or (found.key, path.suffix.lower()) == ("zip", ".xlsx")):
            self._pages = _workbook(path)
        else:
            self.text = read_text(path, MAX_BYTES)
        if not self.text.strip() and not any(self._pages.values()):
            raise InputError("is empty.")
        self._top = self.text[: 2**22].split("\n", _TOP)[:_TOP]

    def under(self, is_header: Accept) -> Sheet | None:
        """The table under the first row that `is_header` accepts, or None if there is none."""
        found = self.around(is_header)
        return found and Sheet.from_rows(found[1][0][1], found[1][1:])

    def around(self, accept: Accept) -> tuple[list[Row], list[Row]] | None:
        """The rows above the first that `accept` takes, and those from it on; or None.

        The right delimiter is the one that yields such a row. Statistical sniffing mistakes
        decimal commas and title lines for structure.
        """
        found = {
            way: (top, first)
            for way, top in self._tops().items()
            if (first := next((i for i, row in enumerate(top) if accept(row[1])), None)) is not None
        }
        if not found:
            return None
        way, (top, first) = next(iter(found.items()))
        if not self._pages:
            # Counting is quick, where parsing millions of empty cells from a small gzip is not.
            check_cells(max(self.text.count(mark) for mark in ("\n", way.strip(" ") or "\n")) // 2)
            skipped = top[first][0] - 1
            lines = itertools.islice(io.StringIO(self.text), skipped, None)
            # A header may itself start with #, as NumPy writes it.
            header, *rest = _counted(_csv_rows(lines, way, skipped))
            return top[:first], [header, *filter(_is_data, rest)]
        if len(found) > 1:
            _log.warning("%s: reading sheet %r, the first of %s.", self._path, way, [*found])
        return top[:first], [top[first], *filter(_is_data, self._pages[way][first + 1 :])]

    def titles(self) -> list[str]:
        """The first row of what looks most like a table, for a message."""
        best: tuple[int, bool, list[str]] = 0, False, []
        for way, top in self._tops().items():
            rows = [[cell.strip() for cell in cells if cell.strip()] for _, cells in top]
            if rows:
                width, count = Counter(map(len, rows)).most_common(1)[0]
                first = next(row for row in rows if len(row) >= max(width - 1, min(width, 2)))
                best = max(best, (count * (width > 1), way in ";\t", first), key=lambda x: x[:2])
        return best[2] or [line for line in self._top if line.strip()][:1]

    def _tops(self) -> dict[str, list[Row]]:
        """The first rows for each sheet of a workbook, or for each delimiter of a text."""
        if self._pages:
            return {title: rows[:_TOP] for title, rows in self._pages.items()}
        # Line by line, so that a stray quote in a title swallows nothing.
        return {
            delimiter: [
                row
                for skipped, line in enumerate(self._top)
                for row in _csv_rows([line[: csv.field_size_limit()]], delimiter, skipped)
            ]
            for delimiter in _DELIMITERS
        }


def _is_data(row: Row) -> bool:
    """Whether a row is more than a comment."""
    first, *rest = row[1]
    return not first.lstrip().startswith("#") or bool("".join(rest).strip())


def _csv_rows(lines: Iterable[str], delimiter: str, skipped: int) -> Iterator[Row]:
    """The rows that are not blank."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {skipped + reader.line_num}: {error}. Check its quotes.") from error


def _counted(rows: Iterable[Row]) -> Iterator[Row]:
    """`rows`, until they exceed the limit. Short rows count as wide as the widest above them."""
    cells, width = 0, 0
    for row in rows:
        width = max(width, len(row[1]))
        cells += width
        check_cells(cells)
        yield row


def _workbook(path: Path) -> dict[str, list[Row]]:
    """The rows that are not blank, by sheet."""
    import openpyxl

    pages = {}
    with unzipping(path, MAX_BYTES, "xlsx workbook"), warnings.catch_warnings(action="ignore"):
        try:
            file = io.BytesIO(path.read_bytes())  # by a path, openpyxl would mind its ending
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                rows = (["" if c is None else str(c) for c in row] for row in page.values)
                counted = _counted(enumerate(rows, 1))
                pages[page.title] = [row for row in counted if "".join(row[1]).strip()]
        except InputError:
            raise
        except (ParseError, KeyError, ValueError, OSError) as error:
            raise zipfile.BadZipFile(error) from error
    return pages
