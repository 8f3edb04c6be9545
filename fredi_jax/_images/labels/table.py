"""A table that gives each file of a corpus its class, and perhaps its split."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PurePath

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.sheets import Row, Sheet, naming
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import counted, listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.columns import LabelColumns, find_columns, has_known_title
from fredi_jax._images.labels.file_names import FileNames

_log = logging.getLogger(__name__)


def arrange(paths: Sequence[str], table: PathLike, label_column: str | None) -> layout.Splits:
    """The (class, path) pairs of each split. Without a split column, folders give the splits."""
    names = FileNames(paths)
    with naming(table):
        sheet = _sheet(TableFile(table), names)
        columns = find_columns(sheet, names, label_column)
        classes, splits, absent = _match(sheet, columns, names)
    rowless = [path for path in paths if path not in classes]
    sizes = Counter(kind for kind in classes.values() if kind)
    _log.info(
        "%s: %s with a class; %s. Classes: %s.",
        *(PurePath(table).name, counted(sizes.total(), "image"), columns.describe(sheet)),
        listed([f"{kind} ({count:,})" for kind, count in sorted(sizes.items())], 8),
    )
    if absent:
        _log.warning("Left out %s without a file: %s.", counted(len(absent), "row"), listed(absent))
    if rowless:
        _log.warning(
            "Left out %s without a row: %s.", counted(len(rowless), "file"), listed(rowless)
        )
    if columns.split is None:
        splits = layout.splits_by_folder(classes)
    arranged = defaultdict(list)
    for path in sorted(splits, key=lambda path: layout.order([classes[path]], path)):
        arranged[splits[path]].append((classes[path], path))
    return dict(arranged)


def _sheet(file: TableFile, names: FileNames) -> Sheet:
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
    if has_known_title(row[1]):
        return False
    for cell, other in zip(row[1], entry[1], strict=False):
        if layout.has_image_ending(cell.strip()):
            return True
        if names.find(other) and re.search(r"\d", cell) and re.search(r"\d", other):
            return True
        if cell.strip() and spelling(cell) == spelling(other):
            return True
    return False


def _match(
    sheet: Sheet, columns: LabelColumns, names: FileNames
) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """The class and the split of each file that has a row, and the names that have no file."""
    kinds, parts = columns.classes(sheet), columns.splits(sheet)
    rows: dict[str, int] = {}
    absent = []
    for row, name in enumerate(sheet.columns[columns.file]):
        paths = names.find(name)
        if len(paths) > 1:  # train/1.png and test/1.png, or cats/1.png and dogs/1.png
            paths = _told_apart(paths, {cells[row] for cells in sheet.columns}, parts[row])
        if len(paths) > 1:
            raise InputError(
                f"{sheet.place(row, columns.file)}: {name.strip()!r} could be {listed(paths)}. "
                "Write its folder and ending too, or leave files out with --ignore."
            )
        if not paths:
            absent.append(f"{name.strip()} (row {sheet.numbers[row]})".lstrip())
            continue
        first = rows.setdefault(paths[0], row)
        for what, values in (("class", kinds), ("split", parts)):
            if values[first] != values[row]:
                raise InputError(
                    f"{paths[0]} has the {what} {values[first]!r} in row {sheet.numbers[first]} "
                    f"and {values[row]!r} in row {sheet.numbers[row]}. Keep one row for each image."
                )
    classes = {path: kinds[row] for path, row in rows.items()}
    return classes, {path: parts[row] for path, row in rows.items()}, absent


def _told_apart(paths: Sequence[str], cells: set[str], split: str) -> Sequence[str]:
    """Of files of one name, those with the most folders that the row's other cells name."""
    words = {spelling(cell) for cell in cells}
    fits = [
        sum(spelling(name) in words or layout.split_named(name) == split for name in folders)
        for *folders, _ in (path.split("/") for path in paths)
    ]
    best = max(fits)
    return [path for path, fit in zip(paths, fits, strict=True) if fit == best]
