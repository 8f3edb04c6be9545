"""A table's columns as a CSV file."""

import csv
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._base.text import csv_text


def check_csv_path(path: PathLike) -> None:
    """Refuse a name that promises another format, and that may well be that of the traces."""
    if Path(path).suffix.lower() != ".csv":
        raise InputError(f"{path}: the table is written as CSV. Give a name that ends in .csv.")


def write_columns(path: PathLike, columns: Mapping[str, Any]) -> None:
    """Write every digit of each number, and an empty cell for None and NaN."""
    check_csv_path(path)
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    with atomic_file(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(map(_cell, row) for row in rows)


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and math.isnan(value) else value
