"""Which of the labels that people write mean critical."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed, spelling, warn_of_doubtful_labels
from fredi_jax._traces.reading import Critical

# Pairs of words that need no --critical: (normal, critical).
PLAIN_PAIRS = (
    ("0", "1"),
    ("-1", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("normal", "critical"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
    ("falso", "verdadero"),
)


def spelt(labels: Sequence[Any] | np.ndarray) -> np.ndarray:
    """Each label in the one spelling by which labels are compared."""
    given = np.asarray(labels)
    distinct, places = np.unique(given, return_inverse=True)
    if given.dtype.kind == "S":
        distinct = np.char.decode(distinct, "utf-8", "replace")
    return np.array([spelling(word) for word in distinct], str)[places].reshape(given.shape)


def asked_for(critical: Critical) -> set[str]:
    """The labels that `--critical` names."""
    if critical is None:
        return set()
    return set(map(spelling, critical if isinstance(critical, tuple | list) else [critical]))


def critical_labels(words: np.ndarray, critical: Critical, place: Callable[[int], str]) -> set[str]:
    """Those of the `spelt` words that are critical. `place` names a position for errors."""
    seen = list(dict.fromkeys(words.tolist()))
    shown = listed(list(map(repr, seen)), 8)
    if critical is not None:
        if missing := sorted(asked_for(critical) - set(seen)):
            raise InputError(f"no event has the critical label {missing[0]!r}. Found: {shown}.")
        warn_of_doubtful_labels(seen, asked_for(critical))
        return asked_for(critical)
    pair = max(PLAIN_PAIRS, key=lambda pair: len(set(pair) & set(seen)))
    # Spreadsheets mix TRUE with 1, but 0 beside −1 is a third class.
    allowed = set(pair) | {word for other in PLAIN_PAIRS[2:] for word in other}
    if odd := [word for word in seen if word not in allowed]:
        raise InputError(
            f"{place(int(np.argmax(words == odd[0])))}: cannot tell whether the label {odd[0]!r} "
            f"is critical. The labels are {shown}; name the critical one with --critical."
        )
    return {word for _, word in PLAIN_PAIRS} & set(seen)


def are_classes(predictions: np.ndarray, labels: np.ndarray) -> bool:
    """Whether predictions are written as the labels are.

    Among many classes, a few may be predicted that no event has.
    """
    known, seen = np.isin(predictions, labels), set(labels.tolist())
    return bool(known.all() or (len(seen) > 2 and known.mean() > 0.5))


def check_predictions(
    predictions: np.ndarray, labels: np.ndarray, place: Callable[[int, int], str]
) -> None:
    """Refuse predictions [row, column] that are written otherwise than the labels."""
    if not are_classes(predictions, labels):
        row, column = np.argwhere(~np.isin(predictions, labels))[0].tolist()
        raise InputError(
            f"{place(row, column)}: {str(predictions[row, column])!r} is none of the labels. "
            "Write predictions and labels in the same way."
        )
