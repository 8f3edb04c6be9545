"""A table that gives each file of a corpus its class, and perhaps its split."""

import logging
import re
from collections import Counter
from collections.abc import Sequence

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Row, Sheet, find_title
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import GAPS, counted, listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels import classes
from fredi_jax._images.labels.columns import LabelColumns, find_columns
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.rows import UNKNOWN, Rows
from fredi_jax._images.labels.titles import titled
from fredi_jax._images.reading import Reading

_OBJECT = "object"  # the class of a box in a table that has no classes

_log = logging.getLogger(__name__)


def rows_of(sheet: Sheet, names: FileNames, reading: Reading) -> Rows:
    """The rows of a table, whose columns are told by their content and their titles."""
    found = find_columns(sheet, names, reading)
    taken = {found.file, *found.label, *found.boxes}
    columns: dict[str, Sequence[str]] = {}
    for column in sorted(set(range(len(sheet.header))) - taken):
        columns.setdefault(sheet.header[column], sheet.columns[column])
    files, kinds = sheet.columns[found.file], _classes(sheet, found, reading)
    _refuse_parts_of_videos(sheet, files, kinds, names)
    return Rows(
        files=files,
        classes=kinds,
        how=found.describe(sheet),
        place=sheet.place,
        splits=found.splits(sheet),
        columns=columns,
        of_objects=bool(found.boxes) or _lists_objects(files, kinds, [*columns.values()]),
        omits_empty=bool(found.boxes) and all(kinds) and len(found.boxes) >= 4,
        has_chosen=True,
    )


def _classes(sheet: Sheet, found: LabelColumns, reading: Reading) -> list[tuple[str, ...]]:
    if found.flags:
        return classes.in_flags(sheet, found.label, reading.critical)
    cells = sheet.columns[found.label[0]] if found.label else [_OBJECT] * len(sheet.numbers)
    kinds = classes.in_cells(cells, reading.critical)
    if found.boxes:  # a row with neither class nor box stands for an image with nothing in it
        blank = (spelling(x) in {*GAPS, "[]"} for x in sheet.columns[found.boxes[0]])
        nothing = (UNKNOWN, (_OBJECT,))
        kinds = [() if no and own in nothing else own for own, no in zip(kinds, blank, strict=True)]
    # Open Images lists the classes that an image was seen to lack, with a confidence of 0.
    if (column := find_title("confidence", sheet.header)) is not None and column not in found.label:
        sure = list(map(spelling, sheet.columns[column]))
        if set(sure) == {"0", "1"} and find_title("LabelName", sheet.header) is not None:
            kinds = [own if word == "1" else () for own, word in zip(kinds, sure, strict=True)]
    return kinds


def _refuse_parts_of_videos(
    sheet: Sheet, files: Sequence[str], kinds: Sequence[tuple[str, ...]], names: FileNames
) -> None:
    """Classes for moments of a video would otherwise add up to one for all of its frames."""
    moments = [i for role in ("frame", "time", "start") for i in titled(role, sheet.header)]
    if not moments:
        return
    for file, count in Counter(file for file, _ in set(zip(files, kinds, strict=True))).items():
        if count > 1 and any(map(layout.has_video_ending, names.find(file))):
            raise InputError(
                f"{file.strip()} has several classes by {sheet.header[moments[0]]}, but all frames "
                "of a video share one. Cut it into a clip for each, or save its frames as pictures."
            )


def _lists_objects(
    files: Sequence[str], kinds: Sequence[tuple[str, ...]], further: Sequence[Sequence[str]]
) -> bool:
    """Whether rows of one image differ in their class and in more, and so are no mere slip."""
    if len(set(files)) == len(files):
        return False
    spelt = [tuple(map(spelling, own)) for own in kinds]
    several = Counter(file for file, _ in set(zip(files, spelt, strict=True)))
    rest = list(zip(files, *further, strict=True))
    apart = len(set(rest)) == len(set(zip(rest, spelt, strict=True)))
    if mixed := sorted(file for file, count in several.items() if count > 1 and apart):
        _log.warning(
            "%s have rows of several classes, and are critical if one row is: %s.",
            *(counted(len(mixed), "image"), listed(mixed)),
        )
    return bool(mixed)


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
    upper = above[-2][1] if len(above) > 1 else []
    if _width(upper) >= width and titled("file", upper) and not _has_known_title(above[-1][1]):
        above.pop()  # a row of units under the titles
    if above and _width(above[-1][1]) >= max(2, width - 1):
        first, *rest = above[-1][1]
        titles = [first.lstrip("# "), *rest]
        return Sheet.from_rows(titles[1:] if first == "#" else titles, rows)
    return Sheet.untitled(rows)


def _has_known_title(cells: Sequence[str]) -> bool:
    return bool(titled("file", cells) or titled("label", cells))


def _width(cells: Sequence[str]) -> int:
    return sum(bool(cell.strip()) for cell in cells)


def _are_alike(row: Row, entry: Row, names: FileNames) -> bool:
    """Whether `row` names a file in the same manner as `entry`, or has its class."""
    if _has_known_title(row[1]):
        return False
    for cell, other in zip(row[1], entry[1], strict=False):
        if layout.has_image_ending(cell.strip()):
            return True
        if names.find(other) and re.search(r"\d", cell) and re.search(r"\d", other):
            return True
        if cell.strip() and spelling(cell) == spelling(other):
            return True
    return False
