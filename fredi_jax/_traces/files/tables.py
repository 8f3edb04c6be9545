"""Traces from wide tables (a row for each event) and long ones (for each event and exit)."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._base.sheets import Sheet
from fredi_jax._base.tables import TableFile
from fredi_jax._base.text import listed
from fredi_jax._traces.files import classes, grouping, headers, long_rows
from fredi_jax._traces.files.fields import Fields, Scored
from fredi_jax._traces.files.labels import check_predictions, critical_labels, spelt
from fredi_jax._traces.files.layout import TraceColumns, find
from fredi_jax._traces.reading import TraceReading


def read(path: Path, reading: TraceReading) -> Fields:
    """Read a CSV, TSV or xlsx table."""
    file = TableFile(path)
    if found := signatures.of_text(file.text):
        raise signatures.WrongFormatError(path, found)
    sheet, critical = _sheet(file, reading), reading.critical
    sheet.refuse_totals()
    grouped = grouping.columns(sheet, reading)
    layout = find(sheet, reading, grouped.values())
    labels = spelt(sheet.words(layout.label))
    by_exit = np.array([[_floats(sheet, i) for i in exit] for exit in layout.values])
    values = by_exit.transpose(2, 0, 1)  # [row, exit, class]
    if layout.role in ("score", "confidence") and not layout.classes:
        _check_range(sheet, layout, values[..., 0])
    predictions = spelt([sheet.words(column) for column in layout.predictions]).T
    columns = [layout.label, *layout.predictions]
    chosen = critical_labels(
        np.append(labels, predictions.T) if critical is None else labels,
        critical,
        lambda i: sheet.place(i % len(labels), columns[i // len(labels)]),
    )
    if critical is not None and layout.predictions:
        check_predictions(predictions, labels, lambda r, c: sheet.place(r, layout.predictions[c]))

    names: list[str] | None
    macs, rows = None, np.arange(len(labels))[:, None]  # [event, exit] in a long table
    if layout.long:
        names, rows = long_rows.arrange(sheet, layout.label, labels)
        values, labels = values[rows, 0], labels[rows[:, 0]]
        predictions = predictions[rows, 0] if layout.predictions else predictions
        macs = long_rows.cumulative_macs(sheet, rows)
    else:
        ids = headers.columns_of("event", sheet.header)
        names = [name.strip() for name in sheet.columns[ids[0]]] if ids else None

    # Without --critical, TRUE beside 1 is one class.
    count = 2 if critical is None else len({*labels.tolist(), *predictions.ravel().tolist()})
    if layout.classes:
        logits = layout.role == "logit"
        scored = classes.of_all_classes(values, labels, chosen, layout.classes, logits)
    else:
        scored = _of_exits(sheet, layout, reading, values[..., 0], predictions, chosen, count)
    beside = f" with {sheet.titles(layout.predictions)}" * ("predicted" in scored.meaning)
    source = (
        f"the labels from {sheet.header[layout.label]!r}, and "
        f"{sheet.titles(itertools.chain(*layout.values))}{beside}"
    )
    extras: dict[str, Any] = {"macs": macs, "names": names, "provenance": {"table": path.name}}
    extras |= {key: grouping.of_events(sheet, key, column, rows) for key, column in grouped.items()}
    return Fields(scored, np.isin(labels, list(chosen)), source, count, extras)


def _sheet(file: TableFile, reading: TraceReading) -> Sheet:
    named = reading.label_column, reading.score_columns, reading.prediction_columns

    def fits(cells: Sequence[str]) -> bool:
        return len(cells) > 1 and all(headers.matching(glob, cells) for glob in named if glob)

    if not any(named) and (sheet := file.under(headers.is_header)):
        return sheet
    titles = file.titles()
    numbers = [cell for cell in titles if decimals.is_number(cell)]
    # Numbers are titles only where they count exits, beside a word.
    if len(numbers) < len(titles) and all(map(str.isdecimal, numbers)):
        sheet = file.under(lambda cells: [c.strip() for c in cells if c.strip()] == titles)
        if sheet and (fits(sheet.header) or not file.around(fits) or not any(named)):
            return sheet
    if any(named) and (sheet := file.under(fits)):
        return sheet
    raise InputError(
        f"found no header row: the table starts with {listed(titles, 6)}. Give it titles such as "
        "label, exit_1, exit_2 …, or id, exit, label and score."
    )


def _floats(sheet: Sheet, column: int) -> np.ndarray:
    values = sheet.floats(column)
    if not re.search(r"%|percent|\bpct\b", sheet.header[column].casefold().replace("_", " ")):
        return values
    if values.max() <= 1 or "%" in sheet.columns[column][0]:  # as a spreadsheet stores them
        return values
    return np.array([decimals.parse(f"{cell}%") for cell in sheet.words(column)])


def _check_range(sheet: Sheet, layout: TraceColumns, values: np.ndarray) -> None:
    if (outside := (values < 0) | (values > 1)).any():
        row, exit = np.argwhere(outside)[0]
        raise InputError(
            f"{sheet.place(row, layout.values[exit][0])}: {values[row, exit]:g} is outside "
            "[0, 1]. Logits need a softmax, or columns titled margin_1, margin_2 … (critical minus "
            "normal); percentages need a % sign in the cells or the title."
        )


def _of_exits(
    sheet: Sheet,
    layout: TraceColumns,
    reading: TraceReading,
    values: np.ndarray,
    predictions: np.ndarray,
    critical: set[str],
    count: int,
) -> Scored:
    """From one value for each exit, and the `count` of classes."""
    if layout.role == "margin":
        if reading.prediction_columns:
            raise InputError("--prediction-columns goes with confidences, and these are margins.")
        return Scored("margins", values, "margins")
    titles = sheet.titles(itertools.chain(*layout.values))
    as_they_are = Scored("scores", values, "probabilities of critical")
    if not layout.predictions:
        if layout.role == "confidence" and classes.could_be_top(values, count):
            raise InputError(
                f"{titles}: no confidence is below {1 / count:.3g}, so it seems to be that of the "
                "predicted class. Add a prediction column, or name it with --prediction-columns. "
                "If it is P(critical), say so with --score-columns."
            )
        return as_they_are
    if predictions.shape != values.shape:
        if reading.score_columns:
            return as_they_are
        raise InputError("the header needs one prediction column for each exit.")
    predicts_critical = np.isin(predictions, list(critical))
    so_called = bool(reading.prediction_columns) or layout.role == "confidence"
    if classes.are_confidences(values, predicts_critical, count, so_called):
        return classes.of_top_class(values, predicts_critical, len(critical), count)
    if reading.prediction_columns:
        raise InputError(
            f"{titles}: these are above 0.5 just where the prediction is critical, so they are "
            "P(critical) already. Leave --prediction-columns out."
        )
    return as_they_are
