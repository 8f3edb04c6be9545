"""One score for the critical classes, from what a model says of all its classes."""

import logging
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax._base import decimals
from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed
from fredi_jax._traces.files.fields import Scored
from fredi_jax._traces.files.labels import PLAIN_PAIRS
from fredi_jax._traces.files.sense import auc

ByClass = Float[np.ndarray, "event exit class"]

_log = logging.getLogger(__name__)


def sum_to_one(values: np.ndarray, total: float = 1) -> bool:
    """Whether the last axis holds probabilities, which may be rounded to two decimals."""
    classes = values.shape[-1]
    if classes < 2 or not values.size or not 0 <= values.min() <= values.max() <= total:
        return False
    slack = min(0.005 * classes + 1e-3, 0.1)
    return bool((np.abs(values.sum(-1, dtype=np.float64) / total - 1) <= slack).all())


def of_all_classes(
    values: ByClass,
    labels: np.ndarray,
    critical: Collection[str],
    titles: Sequence[str] | None,
    called_logits: bool,
) -> Scored:
    """The margin or the probability of the `critical` classes together.

    `labels` are spelt as `critical` is. `titles` are the classes' names or numbers in the order of
    the last axis, if the file gives them.
    """
    if sum_to_one(values, 100):
        values = values / 100
    probabilities = sum_to_one(values)
    if probabilities and called_logits:
        _log.warning(
            'These "logits" are probabilities: they lie in [0, 1] and sum to 1. They are read as '
            "such, with no second softmax."
        )
    elif not probabilities and not called_logits and 0 <= values.min() <= values.max() <= 1:
        raise InputError(
            "the values for the classes lie in [0, 1] but do not sum to 1. Save the softmax or the "
            "logits of all classes, or one score for each exit."
        )
    chosen, which = _critical_positions(values[:, -1], labels, critical, titles)
    kind = f"{values.shape[-1]} classes ({which})"
    if probabilities:
        scores = values[..., chosen].sum(-1)
        return Scored("scores", np.minimum(scores, 1), f"probabilities of {kind}")
    with np.errstate(invalid="ignore"):
        ours, others = (
            np.logaddexp.reduce(values[..., part], -1, np.float64) for part in (chosen, ~chosen)
        )
        return Scored("margins", ours - others, f"logits of {kind}")


def _critical_positions(
    last_exit: Float[np.ndarray, "event class"],
    labels: np.ndarray,
    critical: Collection[str],
    titles: Sequence[str] | None,
) -> tuple[Bool[np.ndarray, " class"], str]:
    """Which entries of the class axis are critical, and that in words."""
    count, seen = last_exit.shape[-1], set(labels.tolist())
    stated = titles is not None and seen <= set(titles)
    order = list(titles or []) if stated else _usual_order(seen, count)
    is_critical = np.isin(labels, list(critical))
    if count == 2 and not stated:
        # Normal comes before critical, unless both the labels' order and the scores disagree.
        with np.errstate(invalid="ignore"):
            backwards = auc(last_exit[:, 1] - last_exit[:, 0], is_critical) < 0.5
        if backwards and order and order[0] in critical:
            return np.array([True, False]), f"{order[0]} is the first"
        return np.array([False, True]), "normal, then critical"
    if not order:
        raise InputError(
            f"cannot tell which of the {count} classes is which, as the labels are "
            f"{listed(sorted(seen), 6)}. Number the labels from 0 in the model's order, or give "
            "the classes' names: in the titles, or as an array 'class_names'."
        )
    chosen = np.isin(order, list(critical))
    if chosen.all() or not chosen.any():
        raise InputError(f"some of the classes {listed(order, 6)} must be critical, but not all.")
    positions = listed([f"{order[i]} at position {i}" for i in np.flatnonzero(chosen)])
    # Two kinds of label beside more classes may be flags, and no classes at all.
    guessed = count > 2 and (len(seen) <= 2 or not (stated or order[0] == "0"))
    if guessed and is_critical.any() and not is_critical.all():
        wins = last_exit.argmax(1)
        lift = [
            np.bincount(wins[m], minlength=count) / m.sum() for m in (is_critical, ~is_critical)
        ]
        if not chosen[favourite := np.argmax(lift[0] - lift[1])]:
            raise InputError(
                f"the labels put {positions}, but for those events the model picks position "
                f"{favourite}. Give each event's own class as its label, numbered from 0 in the "
                "model's order, or name the classes in the titles or in an array 'class_names'."
            )
    return chosen, positions


def _usual_order(seen: set[str], count: int) -> list[str]:
    """The classes of a model with these labels: numbers from 0 or 1, or else sorted names."""
    numbered = ([str(first + i) for i in range(count)] for first in (0, 1))
    for order in (*numbered, *map(list, PLAIN_PAIRS)):
        if seen <= set(order) and len(order) == count:
            return order
    if len(seen) != count:
        return []
    return sorted(seen, key=int) if all(map(str.isdecimal, seen)) else sorted(seen)


def could_be_top(values: np.ndarray, classes: int) -> bool:
    """Whether no value is below 1 / classes, as holds for the likeliest class when rounded."""
    return bool(values.min() >= (0.5 if classes <= 2 else 1 / classes - 0.005))


def of_top_class(
    confidence: np.ndarray, predicts_critical: np.ndarray, critical: int, classes: int
) -> Scored:
    """P(critical), if what the predicted class leaves is shared evenly by all the others."""
    rest, meaning = decimals.complement(confidence), "confidences in the predicted class"
    if classes <= 2:
        return Scored("scores", np.where(predicts_critical, confidence, rest), meaning)
    each = rest / (classes - 1)
    scores = np.where(predicts_critical, confidence + (critical - 1) * each, critical * each)
    rule = f"its score for each of the other {classes - 1} is (1 - confidence) / {classes - 1}"
    return Scored("scores", np.minimum(scores, 1), f"{meaning} ({rule})")


def are_confidences(
    values: np.ndarray, predicts_critical: np.ndarray, classes: int, so_called: bool
) -> bool:
    """Whether values beside predictions are those of the predicted class, and not P(critical)."""
    if could_be_top(values, classes):
        return True
    return so_called and not ((values > 0.5) == predicts_critical)[values != 0.5].all()
