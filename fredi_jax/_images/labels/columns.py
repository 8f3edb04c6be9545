"""Which columns of a table of labels hold the file, the class and the split."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, find_title, title_key
from fredi_jax._base.text import GAPS, listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.classes import NO, YES, is_flag
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.titles import titled
from fredi_jax._images.reading import Reading

_FLAGS = {"istrain": "train", "istraining": "train", "istest": "test", "isvalid": "val"}
_FLAGS |= {"isval": "val", "train": "train", "test": "test"}
_PLACING = ("groups", "sequences", "time", "frame")  # roles that say where and when, not what
_SAMPLED_ROWS = 500

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelColumns:
    """Positions of the columns. With `flags`, each of `label` is titled by its class."""

    file: int
    label: Sequence[int]
    split: int | None
    boxes: Sequence[int]
    flags: bool

    def describe(self, sheet: Sheet) -> str:
        """The columns in words."""
        split = "" if self.split is None else f", splits in {sheet.header[self.split]}"
        return (
            f"files in column {sheet.header[self.file]}, "
            f"classes in {sheet.titles(self.label) or 'none'}{split}"
            + (", a row for each box" if self.boxes else "")
        )

    def splits(self, sheet: Sheet) -> list[str] | None:
        """Each row's split, if a column has them."""
        if self.split is None:
            return None
        cells = sheet.columns[self.split]
        flag = _FLAGS.get(title_key(sheet.header[self.split]))
        splits = {cell: _split(cell, flag) for cell in dict.fromkeys(cells)}
        for cell in (cell for cell, split in splits.items() if not split):
            raise InputError(
                f"{sheet.place(cells.index(cell), self.split)}: {cell.strip()!r} is none of train, "
                "val and test. Write one of those, or delete the row."
            )
        return [splits[cell] for cell in cells]


def find_columns(sheet: Sheet, names: FileNames, reading: Reading) -> LabelColumns:
    """The columns of `sheet`, by their content and their titles."""
    chosen = reading.chosen_in(sheet)
    values = {i: set(map(spelling, set(cells))) for i, cells in enumerate(sheet.columns)}
    asked = _critical_columns(sheet, values, chosen, reading.critical)
    free = {i: own for i, own in values.items() if own != {""} and i != chosen}
    file = _file_column(sheet, names, list(free))
    boxes = _box_columns(sheet, _less(free, [file]))
    split = _split_column(sheet, _less(free, [file, *boxes, *asked]), bool(asked))
    free = _less(free, [file, *boxes, split])
    specs = filter(None, (reading.groups, reading.sequences))
    placing = {find_title(spec, sheet.header) for spec in specs}
    placing |= {i for role in _PLACING for i in titled(role, sheet.header)}
    free = _less(free, placing) or ({} if boxes else free)
    if asked:
        others = [i for i in free if values[i] <= YES | NO and chosen is None]
        return LabelColumns(file, sorted({*asked, *others}), split, boxes, flags=True)
    if chosen is not None or (boxes and not free):
        return LabelColumns(file, [] if chosen is None else [chosen], split, boxes, flags=False)
    label = _class_columns(sheet, free, set(map(spelling, reading.critical)))
    return LabelColumns(file, label, split, boxes, flags=len(label) > 1)


def _less(values: dict[int, set[str]], taken: Collection[int | None]) -> dict[int, set[str]]:
    return {column: own for column, own in values.items() if column not in taken}


def _critical_columns(
    sheet: Sheet, values: dict[int, set[str]], chosen: int | None, critical: Sequence[str]
) -> list[int]:
    """The columns of 0 and 1 that critical classes title, unless a column of classes has those."""
    wanted = set(map(spelling, critical))
    named = titled("label", sheet.header)[:1] if chosen is None else [chosen]
    if _is_untitled(sheet) or any(wanted & values[i] for i in named):
        return []
    return [i for i in values if spelling(sheet.header[i]) in wanted and is_flag(values[i])]


def _is_untitled(sheet: Sheet) -> bool:
    return list(sheet.header) == [str(n + 1) for n in range(len(sheet.header))]


def _box_columns(sheet: Sheet, values: dict[int, set[str]]) -> list[int]:
    """The coordinates of a table with a row for each box, and the image's size beside them."""
    whole = [i for i in titled("boxes", sheet.header) if i in values]
    untitled = _is_untitled(sheet)
    numbers = [
        i
        for i in (values if untitled else titled("box", sheet.header))
        if i in values and (all if untitled else any)(map(decimals.is_number, values[i] - GAPS))
    ]
    # Without titles, only four numbers beside one word are plainly a box and its class.
    is_box = (len(numbers), len(values)) == (4, 5) if untitled else len(numbers) >= 4
    return whole + numbers if whole or is_box else []


def _file_column(sheet: Sheet, names: FileNames, free: list[int]) -> int:
    """The column that names most files. A row number can pass for a name, but ranks below one."""
    step, usual = len(sheet.numbers) // _SAMPLED_ROWS + 1, titled("file", sheet.header)

    def rank(column: int, step: int) -> tuple[bool, bool, bool, int, int]:
        cells = [cell.strip() for cell in set(sheet.columns[column][::step]) if names.find(cell)]
        is_name = any(map(layout.has_image_ending, cells))
        place = usual.index(column) if column in usual else len(usual)
        is_index = not sheet.header[column] or title_key(sheet.header[column]) == "unnamed0"
        return bool(cells), is_name, not is_index, len(cells) * (1 + (column in usual)), -place

    for every in (step, 1):
        ranks = {column: rank(column, every) for column in free}
        best = max(ranks, key=ranks.__getitem__, default=None)
        if best is not None and ranks[best][0]:
            return best
    first = listed([cells[0].strip() for cells in sheet.columns], 8)
    raise InputError(
        f"no row names one of the images, such as {names.example}. Row {sheet.numbers[0]} holds "
        f"{first}. Check that the table belongs to these images."
    )


def _split(cell: str, flag: str | None) -> str:
    word = spelling(cell)
    if flag and word in YES | NO:
        return flag if word in YES else "test" if flag == "train" else "train"
    return layout.split_named(word) or {"dev": "val", "eval": "val"}.get(word, "")


def _split_column(sheet: Sheet, values: dict[int, set[str]], flagged: bool) -> int | None:
    labels, usual = titled("label", sheet.header), titled("split", sheet.header)
    for column in sorted(values.keys() - labels, key=lambda i: i not in usual):
        flag = _FLAGS.get(title_key(sheet.header[column]))
        splits = [_split(word, flag) for word in values[column]]
        # One "train" among other words is a class of vehicle.
        may_split = len(values) + flagged > 1 or column in usual
        if may_split and (all(splits) or sum(map(bool, splits)) > (column not in usual)):
            vehicle = title_key(sheet.header[column]) == "train"
            if not (vehicle and (flagged or _one_hot_columns(sheet, values))):
                return column
        elif title_key(sheet.header[column]) in ("split", "partition", "subset"):
            raise InputError(
                f"column {sheet.header[column]!r} holds {listed(sorted(values[column]))}. Write "
                "train, val or test in it, or give it another title if it is not to split by."
            )
    return None


def _one_hot_columns(sheet: Sheet, values: dict[int, set[str]]) -> list[int]:
    """The columns of 0 and 1, if each row has exactly one 1 among them."""
    flags = [i for i in values if values[i] <= {"0", "1"}]
    rows = set(zip(*(sheet.columns[i] for i in flags), strict=True))
    one_each = all([*map(spelling, row)].count("1") == 1 for row in rows)
    return flags if len(flags) > 1 and one_each else []


def _class_columns(sheet: Sheet, values: dict[int, set[str]], critical: set[str]) -> list[int]:
    if usual := [i for i in titled("label", sheet.header) if i in values]:
        first, *others = usual
        for other in others:
            same_title = title_key(sheet.header[other]) == title_key(sheet.header[first])
            if same_title and sheet.columns[other] != sheet.columns[first]:
                _log.warning(
                    "Columns %d and %d are both titled %r, and differ. The first is read.",
                    *(first + 1, other + 1, sheet.header[first]),
                )
        return [first]
    untitled = _is_untitled(sheet)
    if not untitled and (flags := _one_hot_columns(sheet, values)):
        return flags
    # A column with another value in every row numbers or describes them.
    repeating = [i for i in values if 1 < len(values[i]) < len(sheet.numbers)] or list(values)
    if not repeating:
        raise InputError("has no column of classes beside the files' names.")
    shown = [f"{sheet.header[i]} ({listed(sorted(values[i]))})" for i in repeating]
    # Without titles it is the first, unless a later one has a critical class. A 1 proves nothing.
    named = {word for word in critical - YES if not decimals.is_number(word)}
    if any(values[i] & named or not untitled for i in repeating[1:]):
        raise InputError(
            f"cannot tell which column holds the classes: {listed(shown, 12)}. "
            "Name it with --label-column, or give the title of a column of 0 and 1 as --critical."
        )
    if len(repeating) > 1:
        _log.info("The table has no header. --label-column takes another: %s.", listed(shown[1:]))
    return repeating[:1]
