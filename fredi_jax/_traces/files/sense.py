"""Whether scores that were read without a fault can mean what they were read as."""

import logging
import math

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._traces.files.fields import Fields

# In standard errors of the AUC of random scores. Chance goes beyond the first once in 700 files.
_SURELY, _PROBABLY = 3, 1.645
# A few events prove little either way, so a ranking this good draws no warning.
_USEFUL_AUC = 0.6
_FEW_VALUES = 6

_log = logging.getLogger(__name__)


def auc(values: np.ndarray, critical: np.ndarray) -> float:
    """The probability that a critical event outranks a normal one; ties count half."""
    normal, ours = np.sort(values[~critical]), values[critical]
    beaten = sum(np.searchsorted(normal, ours, side).sum() for side in ("left", "right"))
    return float(beaten / (2 * len(normal) * len(ours))) if len(normal) and len(ours) else 0.5


def check(name: str, fields: Fields, labels: np.ndarray) -> None:
    """Warn of the likely cause of senseless scores, and refuse those that surely run backwards."""
    form, values, _ = fields.scored
    critical = labels.ravel() == 1
    area = auc(values[..., -1].ravel(), critical)
    spread = math.sqrt((len(critical) + 1) / (12 * critical.sum() * (~critical).sum()))
    foreign_scores = fields.source is not None and form == "scores" and values.size >= _FEW_VALUES
    top_class = (
        "They may be confidences in the predicted class: name those classes with "
        "--prediction-columns, or in an npz as the array 'predictions'."
    )
    lowest = 1 / max(fields.classes, 2)
    suspect = foreign_scores and values.min() >= lowest
    if suspect:
        _log.warning("%s: no score is below %.3g. %s", name, lowest, top_class)
    elif foreign_scores and np.isin(values, (0, 1)).all():
        _log.warning("%s: every score is 0 or 1. Thresholds need confidences, not classes.", name)

    backwards = (
        f"the scores run against the labels (AUC {area:.2f} at the last exit). They may be those "
        "of the normal class, or --critical may name the wrong label."
    )
    if area < 0.5 - _SURELY * spread and fields.source is not None:
        raise InputError(f"{backwards} {top_class}" if suspect else backwards)
    if area < 0.5 - _PROBABLY * spread:
        _log.warning("%s: %s", name, backwards)
    elif area < min(0.5 + _PROBABLY * spread, _USEFUL_AUC) and not suspect:
        _log.warning(
            "%s: the last exit ranks no better than chance (AUC %.2f). The model may be untrained, "
            "the labels in another order than the events, or the scores those of another class or "
            "of the predicted one.",
            name,
            area,
        )
