"""The exit rule for one pair of thresholds, on `Traces`. It needs no JAX."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Int

from fredi_jax._base.errors import InputError
from fredi_jax._search.question.capacity import check_share
from fredi_jax.kernels import _rule

if TYPE_CHECKING:
    from fredi_jax._traces.traces import Traces


class Decisions(NamedTuple):
    """Whether each event is declared critical, and the exit it leaves at, counted from 0."""

    critical: Bool[np.ndarray, "*ue event"]
    exit: Int[np.ndarray, "*ue event"]


def to_margin(probability: Any) -> Any:
    """The margin at which the score equals `probability`, in float64."""
    return scipy.special.logit(np.asarray(probability, np.float64))


def comparable(thresholds: np.ndarray, as_margins: bool, form: str, dtype: np.dtype) -> np.ndarray:
    """`thresholds` as they compare with traces of this `form` and `dtype`.

    For float32 scores they are rounded to float32, so that a score typed as 0.35 equals 0.35.
    None is rounded onto 0 or 1, since 1 − 1e-12 is there to tell a score of 1 from all others.
    """
    if form == "margins":
        return thresholds if as_margins else scipy.special.logit(thresholds)
    exact = np.asarray(scipy.special.expit(thresholds) if as_margins else thresholds, np.float64)
    rounded = exact.astype(dtype).astype(np.float64)
    return np.where((rounded == 0) | (rounded == 1), exact, rounded)


def checked_pair(low: float, high: float, as_margins: bool = False) -> np.ndarray:
    """[low, high] in float64. They must be in order, and in [0, 1] unless they are margins."""
    if not as_margins:
        low, high = (
            check_share("The lower threshold", low),
            check_share("The upper threshold", high),
        )
    if not low <= high:
        raise InputError(f"The lower threshold must not exceed the upper, but {low} > {high}.")
    return np.array([low, high], np.float64)


def decide(traces: "Traces", low: float, high: float, *, margins: bool = False) -> Decisions:
    """Stop each event at the first exit whose score is ≤ `low` (normal) or ≥ `high` (critical).

    An event that never leaves the interval is normal at the last exit. With `low == high` the first
    exit decides, and a score equal to the threshold is normal.

    Args:
        traces: one UE or a batch.
        low: the lower threshold α_l.
        high: the upper threshold α_u.
        margins: whether the thresholds are margins rather than probabilities.

    Returns:
        Whether each event is `critical`, and the `exit` that it leaves at, counted from 0.

    Examples:
        >>> from fredi_jax import Traces
        >>> decide(Traces.from_scores([[0.6, 0.9], [0.2, 0.9]], [1, 0]), 0.2, 0.9)
        Decisions(critical=array([ True, False]), exit=array([1, 0]))
    """
    values = traces._values
    low, high = comparable(checked_pair(low, high, margins), margins, traces._form, values.dtype)
    critical, exits = _rule.decide(values, low, high)
    return Decisions(np.asarray(critical), np.asarray(exits, np.int64))
