"""Open a file of places in its real format, and find the columns that hold them."""

import functools
from collections.abc import Callable, Sequence
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.formats.trees import TOO_DEEP
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import listed
from fredi_jax._network.files.documents import MAX_BYTES
from fredi_jax._network.files.registers import coordinates, from_json, from_kml, from_table
from fredi_jax._network.files.registers.cells import Cells

Named = Sequence[str]


def find(path: Path, choices: Sequence[Named]) -> tuple[Cells, list[int], Named]:
    """The file's cells, its columns of places, and which of the user's `choices` gave them.

    Titles that the user names come first. Numbers fit most tables, so they serve only where no
    title is known.
    """
    lists, titles = _open(path)
    numbered = [named for named in choices if all(map(str.isdecimal, named))]
    for named in [*(named for named in choices if named not in numbered), (), *numbered]:
        found = {
            key: (cells, columns, named)
            for key, cells in lists(named).items()
            if (columns := coordinates.find(cells, named)) is not None
        }
        if len(found) > 1:
            raise InputError(f"has places under both {listed(list(found))}. Save one list.")
        if found:
            return found.popitem()[1]
    asked = f", nor --place-columns {','.join(choices[0])}" if choices else ""
    raise InputError(
        f"found no latitude and longitude, x and y, or points{asked}. Its titles are "
        f"{listed(titles(), 24) or 'missing'}. Name the columns with --place-columns X,Y: the "
        "longitude first, by titles or by numbers from 1."
    )


def _open(path: Path) -> tuple[Callable[[Named], dict[str, Cells]], Callable[[], list[str]]]:
    """A function that gives the file's lists for some named columns, and one for its titles."""
    path = path.expanduser()
    found = signatures.of_file(path)
    if found and found.key == "kmz":
        lists = {"": from_kml.read(path, from_kml.unzip(path, MAX_BYTES))}
    else:
        file = TableFile(path)
        found = signatures.of_text(file.text)
        if found is None:
            return functools.partial(_of_table, file), file.titles
        lists = _of_text(path, file.text, found)
    return lambda _: lists, lambda: [title for cells in lists.values() for title in cells.titles]


def _of_table(file: TableFile, named: Named) -> dict[str, Cells]:
    cells = from_table.read(file, named)
    return {"": cells} if cells else {}


def _of_text(path: Path, text: str, found: signatures.Format) -> dict[str, Cells]:
    if found.key not in ("json", "xml"):
        raise signatures.WrongFormatError(path, found)
    if len(text) > MAX_BYTES:
        raise InputError(f"larger than the limit of {MAX_BYTES >> 20} MiB. Save a part of it.")
    try:
        return from_json.read(text) if found.key == "json" else {"": from_kml.read(path, text)}
    except RecursionError as error:
        raise InputError(TOO_DEEP) from error
