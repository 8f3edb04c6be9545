"""Traces from wide tables (a row for each event) and long ones (for each event and exit)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import Sheet
from fredi_jax._base.tables import TableFile
from fredi_jax._traces.files import headers, long_rows
from fredi_jax._traces.files.labels import canonical, critical_mask
from fredi_jax._traces.traces import Critical, Traces


def read(path: Path, critical: Critical) -> Traces:
    """Read a CSV, TSV or xlsx table."""
    sheet = TableFile(path).under(headers.is_header)
    if sheet is None:
        raise InputError(
            "found no header row. Expected the columns label, exit_1, exit_2 …, or "
            "id, exit, label and either score, or prediction and confidence."
        )
    label = headers.column_of("label", sheet.header)
    assert label is not None
    if headers.is_long(sheet.header):
        roles = ("margin", "score", "confidence", "prediction")
        found = {role: headers.column_of(role, sheet.header) for role in roles}
        columns = {role: [column] for role, column in found.items() if column is not None}
    else:
        columns = headers.exit_columns(sheet.header)
    words, predicted = _classes(sheet, label, columns.get("prediction", []), critical)
    form, values = _values(sheet, columns, predicted, words)
    labels = critical_mask(words, critical, lambda row: sheet.place(row, label))

    macs = None
    names: list[str] | None
    if headers.is_long(sheet.header):
        names, rows = long_rows.arrange(sheet, label, words)
        values, labels = values[rows, 0], labels[rows[:, 0]]
        macs = long_rows.cumulative_macs(sheet, rows)
    else:
        named = headers.columns_of("event", sheet.header)
        names = [name.strip() for name in sheet.columns[named[0]]] if named else None
    build = Traces.from_margins if form == "margins" else Traces.from_scores
    return build(values, labels, macs, names=names, provenance={"table": path.name})


def _classes(
    sheet: Sheet, label: int, predictions: Sequence[int], critical: Critical
) -> tuple[list[str], np.ndarray | None]:
    """Each row's label, and whether each prediction [row, column] is a critical class."""
    words = sheet.words(label)
    if not predictions:
        return words, None
    both = words + [word for column in predictions for word in sheet.words(column)]
    columns, rows = [label, *predictions], len(words)
    mask = critical_mask(both, critical, lambda i: sheet.place(i % rows, columns[i // rows]))
    if critical is not None:
        known = {canonical(word) for word in set(words)}
        strange = {word for word in set(both) if canonical(word) not in known}
        if strange:
            i = next(i for i, word in enumerate(both) if word in strange)
            raise InputError(
                f"{sheet.place(i % rows, columns[i // rows])}: {both[i]!r} is none of the labels. "
                "Write predictions and labels in the same way."
            )
    return words, mask.reshape(-1, rows)[1:].T


def _values(
    sheet: Sheet, columns: dict[str, list[int]], predicted: np.ndarray | None, labels: list[str]
) -> tuple[str, np.ndarray]:
    """Margins or scores [row, column], from the most precise columns that the table has."""
    role = next(role for role in ("margin", "score", "confidence") if role in columns)
    values = np.stack([sheet.floats(column) for column in columns[role]], axis=1)
    if role == "margin":
        return "margins", values
    if (outside := (values < 0) | (values > 1)).any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"{sheet.place(row, columns[role][column])}: {values[row, column]:g} is outside "
            "[0, 1]. Logits need a softmax, or columns titled margin_1, "
            "margin_2 … (critical minus normal); percentages need a % sign."
        )
    first, all_sure = sheet.place(0, columns[role][0]), (values >= 0.5).all()
    if predicted is None:
        if role == "confidence" and all_sure:
            raise InputError(
                f"{first}: no confidence is below 0.5, so it seems to be that of the predicted "
                "class. Add a prediction column, or title it score if it is P(critical)."
            )
        return "scores", values
    if predicted.shape != values.shape:
        raise InputError("the header needs one prediction column for each exit.")
    if ((values > 0.5) == predicted)[values != 0.5].all() or (role == "score" and not all_sure):
        return "scores", values  # already the probability of critical
    if len({canonical(word) for word in set(labels)}) > 2:
        raise InputError(
            f"{first}: with more than two classes, the confidence of the predicted class does not "
            "give the probability of critical. Save that probability in a score column."
        )
    return "scores", np.where(predicted, values, decimals.complement(values))
