"""Traces from named arrays, in the shapes in which evaluation loops save them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._traces import checks
from fredi_jax._traces.files import classes
from fredi_jax._traces.files.fields import Fields, Scored
from fredi_jax._traces.files.labels import check_predictions, critical_labels, spelt
from fredi_jax._traces.reading import Critical

# The most precise first.
FORMS = ("margins", "logits", "scores", "confidences")


def interpret(arrays: Mapping[str, np.ndarray], critical: Critical, **extras: Any) -> Fields:
    """The fields of `labels` and one of `FORMS`."""
    form = next(form for form in FORMS if form in arrays)
    values = checks.numbers(form, arrays[form])
    source = None if "format_version" in arrays else f"{form} {list(values.shape)}"
    by_class = form == "logits" or (form != "margins" and classes.sum_to_one(values))
    by_class &= source is not None or form == "logits"
    if values.ndim - by_class == 3:
        return _batch(arrays, form, values, critical, source, extras)
    if form == "logits" and values.ndim != 3:
        raise InputError(
            f"logits must have shape [events, exits, classes], but have {list(values.shape)}. "
            "If they are one logit for each exit, name the array 'margins'."
        )
    if values.ndim not in (2, 3) or not values.size:
        checks.check_values(form, values)
    if by_class and values.ndim == 2:
        values = values[:, None]

    labels = _one_label_each(arrays["labels"], values.shape[:2])
    if exits_first := len(labels) != len(values):
        values, source = values.swapaxes(0, 1), f"{source} with the exits first"
    words, chosen = _critical(labels, arrays, critical)
    if by_class and values.shape[-1] > 1:
        titles = spelt(arrays["class_names"]).tolist() if "class_names" in arrays else None
        if titles and len(titles) != values.shape[-1]:
            raise InputError(f"there are {len(titles)} class_names for {values.shape[-1]} classes.")
        scored = classes.of_all_classes(values, words, chosen, titles, form == "logits")
    elif form == "confidences" or (form == "scores" and "predictions" in arrays):
        scored = _with_predictions(form, values, arrays, exits_first, words, chosen)
    else:
        scored = _as_given(form, values.reshape(values.shape[:2]))
    return Fields(scored, np.isin(words, list(chosen)), source, len(set(words.tolist())), extras)


def _as_given(form: str, values: np.ndarray) -> Scored:
    if form in ("margins", "logits"):
        return Scored("margins", values, "margins")
    return Scored("scores", values, "probabilities of critical")


def _batch(
    arrays: Mapping[str, np.ndarray],
    form: str,
    values: np.ndarray,
    critical: Critical,
    source: str | None,
    extras: dict[str, Any],
) -> Fields:
    """[ue, events, exits], with a last axis of (normal, critical) for logits."""
    words, chosen = _critical(arrays["labels"], arrays, critical)
    if values.ndim == 4:
        if form != "logits" or values.shape[-1] != 2:
            raise InputError(f"a batch of UEs cannot have {form} of shape {list(values.shape)}.")
        with np.errstate(invalid="ignore"):
            values = np.subtract(values[..., 1], values[..., 0], dtype=np.float64)
    elif form != "margins" and words.shape == values.shape[:1] != values.shape[1:2]:
        raise InputError(
            f"{form} of shape {list(values.shape)} seem to be [events, exits, classes], but do not "
            "sum to 1 over the classes. Apply a softmax, or name the array 'logits'."
        )
    return Fields(_as_given(form, values), np.isin(words, list(chosen)), source, extras=extras)


def _one_label_each(labels: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """From a vector, a column, one-hot rows, or a copy of the labels for each exit."""
    for rows in (labels, labels.T) if labels.ndim == 2 else ():
        if len(rows) in axes and len(rows) > 1:
            if (rows == rows[:, :1]).all():
                return rows[:, 0]
            numeric = rows.dtype.kind in "biuf"
            if numeric and np.isin(rows, (0, 1)).all() and (rows.sum(1) == 1).all():
                return rows.argmax(1)
    if labels.ndim != 1 or len(labels) not in axes:
        raise InputError(
            f"labels have shape {list(labels.shape)}, but the values have {axes[0]} events and "
            f"{axes[1]} exits, or the reverse. Give one label for each event."
        )
    return labels


def _named(labels: np.ndarray, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """Labels in one spelling, by their `class_names` if they are positions among those."""
    names = arrays.get("class_names")
    is_numeric = labels.dtype.kind in "iuf"
    if names is not None and is_numeric and np.isin(labels, range(names.size)).all():
        return spelt(names).ravel()[labels.astype(np.int64)]
    return spelt(labels)


def _critical(
    labels: np.ndarray, arrays: Mapping[str, np.ndarray], critical: Critical
) -> tuple[np.ndarray, set[str]]:
    """The labels as words, and those of them that are critical."""
    place, words = "event {} (counted from 0)".format, spelt(labels)
    own = arrays.get("classes")
    if own is not None and own.shape == labels.shape and labels.dtype.kind not in "SU":
        if critical is not None:
            chosen = critical_labels(spelt(own).ravel(), critical, place)
            if not np.array_equal(np.isin(spelt(own), list(chosen)), labels):
                raise InputError(
                    "these traces score other critical classes than --critical names. "
                    "Leave the option out, or train a model for those classes."
                )
        return words, critical_labels(words.ravel(), None, place)
    named = _named(labels, arrays)
    try:
        return named, critical_labels(named.ravel(), critical, place)
    except InputError:
        if np.array_equal(named, words):
            raise
        # The user may know the classes by their numbers.
        numbers = critical_labels(words.ravel(), critical, place)
        return named, set(named[np.isin(words, list(numbers))].tolist())


def _with_predictions(
    form: str,
    values: np.ndarray,
    arrays: Mapping[str, np.ndarray],
    exits_first: bool,
    labels: np.ndarray,
    critical: set[str],
) -> Scored:
    predictions = arrays.get("predictions", np.empty(0))
    predictions = predictions.T if exits_first else predictions
    if predictions.shape != values.shape:
        return _as_given(form, values)
    checks.check_values("scores", values)
    words = _named(predictions, arrays)
    count = len(set(labels.tolist()) | set(words.ravel().tolist()))
    predicts_critical = np.isin(words, list(critical))
    if not classes.are_confidences(values, predicts_critical, count, form == "confidences"):
        return _as_given(form, values)
    check_predictions(words, labels, lambda event, exit: f"prediction {event} of exit {exit}")
    return classes.of_top_class(values, predicts_critical, len(critical), count)
