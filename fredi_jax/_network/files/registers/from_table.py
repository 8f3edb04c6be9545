"""Places from a CSV, TSV or xlsx table, which may have no header."""

from collections.abc import Callable, Sequence

from fredi_jax._base.sheets import Row, Sheet, find_title
from fredi_jax._base.tables import TableFile
from fredi_jax._network.files.registers import angles, coordinates, geometry
from fredi_jax._network.files.registers.cells import Cells


def read(file: TableFile, named: Sequence[str]) -> dict[str, Cells]:
    """The table that has the `named` columns, or else columns of places, if there is one."""
    if not named:
        sheet = file.under(coordinates.are_titles) or _around(file, _shapes)
        sheet = sheet or file.under(coordinates.may_title_pairs)
    elif all(map(str.isdecimal, named)):
        sheet = _around(file, lambda cells: _places(cells, [int(n) - 1 for n in named]))
    else:
        sheet = file.under(lambda cells: all(find_title(x, cells) is not None for x in named))
    if sheet:
        sheet.refuse_totals()
    return {"": Cells.of(sheet)} if sheet else {}


def _shapes(cells: Sequence[str]) -> list[int]:
    return [column for column, cell in enumerate(cells) if geometry.is_shape(cell)][:1]


def _places(cells: Sequence[str], columns: list[int]) -> list[int]:
    """The `columns`, if they hold a place in this row."""
    fits = angles.is_coordinate if len(columns) == 2 else coordinates.is_place
    return columns if all(0 <= at < len(cells) and fits(cells[at]) for at in columns) else []


def _around(file: TableFile, places: Callable[[Sequence[str]], list[int]]) -> Sheet | None:
    """The table around the first row with a place. Without a header, its columns are numbered."""
    found = file.around(lambda cells: bool(places(cells)))
    if found is None:
        return None
    above, rows = found
    width, columns = len(rows[0][1]), places(rows[0][1])
    # What is about as wide as the table belongs to it, and is no title above it.
    start = next((at for at, row in enumerate(above) if _is_wide(row, width)), len(above))
    first, *rest = rows = above[start:] + rows
    has_titles = start < len(above) and all(
        "".join(first[1][at : at + 1]).strip() for at in columns
    )
    # pandas titles unnamed columns 0, 1, 2 …
    counts = list(first[1]) == list(map(str, range(width))) and "." in "".join(rows[-1][1])
    if has_titles and not counts:
        return file.under(lambda cells: cells == first[1])
    return Sheet.untitled(rest if counts else rows)


def _is_wide(row: Row, width: int) -> bool:
    return 2 * sum(bool(cell.strip()) for cell in row[1]) > width
