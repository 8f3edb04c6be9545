"""CSV, TSV and xlsx files as rows of text under a header."""

import csv
import io
import itertools
import logging
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import ParseError

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import InputError
from fredi_jax._traces.files.npz import check_unpacked_size

MAX_BYTES = 2**28
MAX_CELLS = 30_000_000
_HEADER_WITHIN = 200  # rows
_DELIMITERS = ",;\t| "

Rows = Iterator[tuple[int, Sequence[str]]]
IsHeader = Callable[[Sequence[str]], bool]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sheet:
    """Cells by column, and the number that an editor shows for each row."""

    header: Sequence[str]
    columns: Sequence[Sequence[str]]
    numbers: Sequence[int]

    def place(self, row: int, column: int) -> str:
        """A cell's place, for errors."""
        return f"row {self.numbers[row]}, column {self.header[column]!r}"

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


def read_sheet(path: Path, is_header: IsHeader) -> Sheet | None:
    """The table under the first row that `is_header` accepts, or None if there is none."""
    if path.is_file() and zipfile.is_zipfile(path):
        return _from_workbook(path, is_header)
    if path.suffix.lower() in (".xls", ".xlsx"):
        raise InputError("not a readable xlsx workbook. Save it again as xlsx or CSV.")
    text = read_text(path, MAX_BYTES)
    # The right delimiter is the one that yields a header. Statistical sniffing mistakes decimal
    # commas and title lines for structure.
    start = text[: 2**20].split("\n")[:_HEADER_WITHIN]
    for delimiter in _DELIMITERS:
        for skipped, line in enumerate(start):
            if any(is_header(cells) for _, cells in _csv_rows([line], delimiter, 0)):
                lines = itertools.islice(io.StringIO(text), skipped, None)
                return _under_header(_csv_rows(lines, delimiter, skipped), is_header)
    return None


def _csv_rows(lines: Iterable[str], delimiter: str, skipped: int) -> Rows:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield skipped + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"row {skipped + reader.line_num}: {error}. Check its quotes.") from error


def _from_workbook(path: Path, is_header: IsHeader) -> Sheet | None:
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, MAX_BYTES)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            tables = {}
            for page in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs record a wrong size
                rows = (["" if c is None else str(c) for c in row] for row in page.values)
                if sheet := _under_header(enumerate(rows, 1), is_header):
                    tables[page.title] = sheet
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, ParseError, KeyError, ValueError, OSError) as error:
        raise InputError(f"not a readable xlsx workbook ({error}). Save it again.") from error
    if len(tables) > 1:
        _log.warning("%s: reading sheet %r, the first of %s.", path, next(iter(tables)), [*tables])
    return next(iter(tables.values()), None)


def _under_header(rows: Rows, is_header: IsHeader) -> Sheet | None:
    top = (cells for _, cells in itertools.islice(rows, _HEADER_WITHIN))
    header = next(filter(is_header, top), None)
    if header is None:
        return None
    body, cells_read = {}, 0
    for number, cells in rows:
        cells_read += max(len(cells), len(header))
        if cells_read > MAX_CELLS:
            raise InputError(f"holds over {MAX_CELLS:,} cells, the limit for a table. Use npz.")
        filled = "".join(cells).strip()
        is_comment = filled.startswith("#") and filled == cells[0].strip()
        if filled and not is_comment and cells != header:
            body[number] = cells
    if not body:
        raise InputError("has a header but no rows under it.")
    if all(len(cells) == len(header) + 1 and cells[-1].strip() for cells in body.values()):
        header = ["", *header]  # R leaves the column of row names unnamed
    width = len(header)
    for number, cells in body.items():
        if "".join(cells[width:]).strip():
            raise InputError(
                f"row {number} has {len(cells)} cells, but the header has {width}. "
                "With decimal commas, separate the cells by semicolons."
            )
    padded = ([*cells[:width], *[""] * (width - len(cells))] for cells in body.values())
    return Sheet([title.strip() for title in header], list(zip(*padded, strict=True)), list(body))
