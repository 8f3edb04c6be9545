"""Opening what --labels names."""

import os
from collections.abc import Sequence

from fredi_jax._base.sheets import naming
from fredi_jax._base.tables import TableFile
from fredi_jax._images.labels import table
from fredi_jax._images.labels.file_names import FileNames
from fredi_jax._images.labels.matching import LabelFile, Labels
from fredi_jax._images.reading import Reading


def open_labels(paths: Sequence[str], reading: Reading) -> Labels:
    """All label files of `reading`, matched with the images at `paths`."""
    names, files = FileNames(paths), []
    for path in map(os.fspath, reading.labels):
        with naming(path):
            sheet = table.sheet_of(TableFile(path), names)
            files.append(LabelFile(path, table.rows_of(sheet, names, reading)))
    return Labels(paths, names, files)
