"""Which columns of a table of labels hold the file, the class and the split."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet, title_key
from fredi_jax._base.text import listed, spelling
from fredi_jax._images import layout
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.titles import named, titled
from fredi_jax._images.reading import Reading

_FLAGS = {"istrain": "train", "istraining": "train", "istest": "test", "isvalid": "val"}
_FLAGS |= {"isval": "val", "train": "train", "test": "test"}
_YES, _NO = {"1", "true", "yes"}, {"0", "false", "no"}
_UNKNOWN = {"", "nan", "n/a", "#n/a", "null", "?"}
_SAMPLED_ROWS = 500

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LabelColumns:
    """Positions of the columns. Several for the label are one-hot, each titled by its class."""

    file: int
    label: Sequence[int]
    split: int | None

    def describe(self, sheet: Sheet) -> str:
        """The columns in words."""
        split = "" if self.split is None else f", splits in {sheet.header[self.split]}"
        return (
            f"files in column {sheet.header[self.file]}, "
            f"classes in {sheet.titles(self.label)}{split}"
        )

    def classes(self, sheet: Sheet) -> list[tuple[str, ...]]:
        """Each row's classes."""
        if len(self.label) > 1:
            rows = zip(*(map(spelling, sheet.columns[i]) for i in self.label), strict=True)
            return [(sheet.header[self.label[row.index("1")]],) for row in rows]
        cells = sheet.columns[self.label[0]]
        known = {c: ("" if spelling(c) in _UNKNOWN else c.strip(),) for c in set(cells)}
        return [known[cell] for cell in cells]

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
    chosen = None if reading.label_column is None else _chosen(sheet, reading.label_column)
    values = {i: set(map(spelling, set(cells))) for i, cells in enumerate(sheet.columns)}
    free = [i for i in values if values[i] != {""} and i != chosen]
    file = _file_column(sheet, names, free)
    free.remove(file)
    split = _split_column(sheet, {i: values[i] for i in free})
    free = [i for i in free if i != split]
    if chosen is not None:
        return LabelColumns(file, [chosen], split)
    roles = ("groups", "sequences", "time", "frame")
    placing = {i for role in roles for i in titled(role, sheet.header)}
    placing |= {named(spec, sheet.header) for spec in (reading.groups, reading.sequences) if spec}
    free = [i for i in free if i not in placing] or free
    return LabelColumns(file, _label_columns(sheet, {i: values[i] for i in free}), split)


def _chosen(sheet: Sheet, title: str) -> int:
    if (found := named(title, sheet.header)) is not None:
        return found
    if title.isdecimal() and 0 < int(title) <= len(sheet.header):
        return int(title) - 1
    raise InputError(f"--label-column: there is no column {title!r}, only {sheet.titles()}.")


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
    if flag and word in _YES | _NO:
        return flag if word in _YES else "test" if flag == "train" else "train"
    return layout.split_named(word) or {"dev": "val", "eval": "val"}.get(word, "")


def _split_column(sheet: Sheet, values: dict[int, set[str]]) -> int | None:
    labels, usual = titled("label", sheet.header), titled("split", sheet.header)
    for column in sorted(values.keys() - labels, key=lambda i: i not in usual):
        flag = _FLAGS.get(title_key(sheet.header[column]))
        splits = [_split(word, flag) for word in values[column]]
        # One "train" among other words is a class of vehicle.
        may_split = len(values) > 1 or column in usual
        if may_split and (all(splits) or sum(map(bool, splits)) > (column not in usual)):
            if not (title_key(sheet.header[column]) == "train" and _is_one_hot(sheet, values)):
                return column
        elif title_key(sheet.header[column]) in ("split", "partition", "subset"):
            raise InputError(
                f"column {sheet.header[column]!r} holds {listed(sorted(values[column]))}. Write "
                "train, val or test in it, or give it another title if it is not to split by."
            )
    return None


def _is_one_hot(sheet: Sheet, values: dict[int, set[str]]) -> list[int]:
    """The columns of 0 and 1, if each row has exactly one 1 among them."""
    flags = [i for i in values if values[i] <= {"0", "1"}]
    rows = set(zip(*(sheet.columns[i] for i in flags), strict=True))
    one_each = all([*map(spelling, row)].count("1") == 1 for row in rows)
    return flags if len(flags) > 1 and one_each else []


def _label_columns(sheet: Sheet, values: dict[int, set[str]]) -> list[int]:
    if usual := [i for i in titled("label", sheet.header) if i in values]:
        return usual[:1]
    untitled = list(sheet.header) == [str(n + 1) for n in range(len(sheet.header))]
    if not untitled and (flags := _is_one_hot(sheet, values)):
        return flags
    # A column with another value in every row numbers or describes them.
    repeating = [i for i in values if 1 < len(values[i]) < len(sheet.numbers)] or list(values)
    if not repeating:
        raise InputError("has no column of classes beside the files' names.")
    shown = [f"{sheet.header[i]} ({listed(sorted(values[i]))})" for i in repeating]
    if len(repeating) > 1 and not untitled:
        raise InputError(
            f"cannot tell which column holds the classes: {listed(shown, 12)}. "
            "Name it with --label-column."
        )
    if len(repeating) > 1:
        _log.info("The table has no header. --label-column takes another: %s.", listed(shown[1:]))
    return repeating[:1]
