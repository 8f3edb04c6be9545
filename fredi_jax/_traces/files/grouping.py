"""Each event's group, sequence and time, from the columns that a user names."""

import logging

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet
from fredi_jax._traces.reading import TraceReading

# The keywords of `Traces.from_scores`, and the options that name their columns.
OPTIONS = {"groups": "--group-column", "sequences": "--sequence-column", "times": "--time-column"}

_log = logging.getLogger(__name__)


def titles(reading: TraceReading) -> dict[str, str]:
    """The titles that were given, by keyword."""
    given = reading.group_column, reading.sequence_column, reading.time_column
    return {key: title for key, title in zip(OPTIONS, given, strict=True) if title is not None}


def columns(sheet: Sheet, reading: TraceReading) -> dict[str, int]:
    """Their positions in a table."""
    return {key: sheet.column(str(title), OPTIONS[key]) for key, title in titles(reading).items()}


def of_events(sheet: Sheet, key: str, column: int, rows: np.ndarray) -> np.ndarray:
    """A column's value for each event, whose `rows` [event, row] must agree on it."""
    cells = (sheet.seconds(column) if key == "times" else np.array(sheet.identifiers(column)))[rows]
    if (differs := cells != cells[:, :1]).any():
        event, row = np.argwhere(differs)[0]
        raise InputError(
            f"{sheet.place(rows[event, row], column)} differs from row "
            f"{sheet.numbers[rows[event, 0]]}, which is the same event. Make them agree."
        )
    return cells[:, 0]


def check(reading: TraceReading, groups: np.ndarray | None, sequences: np.ndarray | None) -> None:
    """Refuse a column of groups that has only one, and warn of times that order nothing."""
    if reading.group_column is not None and groups is not None and (groups == groups.flat[0]).all():
        raise InputError(
            f"--group-column {reading.group_column!r} is {str(groups.flat[0])!r} for every event, "
            "so no group could be held out. Name a column that tells the sites, patients or "
            "bursts apart."
        )
    if reading.time_column is not None and sequences is None:
        _log.warning("Times only order the frames of a sequence. Give --sequence-column too.")
