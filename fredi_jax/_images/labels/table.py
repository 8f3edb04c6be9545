"""A table that gives each file of a corpus its class, and perhaps its split."""

import re
from collections import Counter
from collections.abc import Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Row, Sheet
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.columns import find_columns
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import Rows
from fredi_jax._images.labels.titles import titled
from fredi_jax._images.reading import Reading


def rows_of(sheet: Sheet, names: FileNames, reading: Reading) -> Rows:
    """The rows of a table, whose columns are told by their content and their titles."""
    found = find_columns(sheet, names, reading)
    further = sorted(set(range(len(sheet.header))) - {found.file, *found.label}, reverse=True)
    return Rows(
        files=sheet.columns[found.file],
        classes=found.classes(sheet),
        how=found.describe(sheet),
        numbers=sheet.numbers,
        splits=found.splits(sheet),
        columns=dict([(sheet.header[column], sheet.columns[column]) for column in further][::-1]),
    )


def sheet_of(file: TableFile, names: FileNames) -> Sheet:
    """The table around the first row that names an image. Untitled columns are numbered."""

    def is_entry(cells: Sequence[str]) -> bool:
        filled = [cell for cell in cells if cell.strip()]
        return len(filled) > 1 and any(map(names.find, filled))

    def is_like_entry(cells: Sequence[str]) -> bool:
        return _width(cells) > 1 and any(layout.has_image_ending(cell.strip()) for cell in cells)

    found = file.around(is_entry) or file.around(is_like_entry)
    if found is None:
        raise InputError(
            f"no row has both the name of an image, such as {names.example}, and a class. "
            f"The table starts with: {listed(file.titles(), 8)}."
        )
    above, rows = found
    width = Counter(_width(cells) for _, cells in rows[:200]).most_common(1)[0][0]
    # Rows above may name files that are missing; the header is the first that is of another kind.
    while above and _width(above[-1][1]) > 1 and _are_alike(above[-1], rows[0], names):
        rows.insert(0, above.pop())
    if above and _width(above[-1][1]) >= max(2, width - 1):
        first, *rest = above[-1][1]
        titles = [first.lstrip("# "), *rest]
        return Sheet.from_rows(titles[1:] if first == "#" else titles, rows)
    return Sheet.from_rows([str(n + 1) for n in range(max(len(row[1]) for row in rows))], rows)


def _width(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _are_alike(row: Row, entry: Row, names: FileNames) -> bool:
    """Whether `row` names a file in the same manner as `entry`, or has its class."""
    if titled("file", row[1]) or titled("label", row[1]):
        return False
    for cell, other in zip(row[1], entry[1], strict=False):
        if layout.has_image_ending(cell.strip()):
            return True
        if names.find(other) and re.search(r"\d", cell) and re.search(r"\d", other):
            return True
        if cell.strip() and spelling(cell) == spelling(other):
            return True
    return False
