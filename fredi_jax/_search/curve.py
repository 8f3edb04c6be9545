"""`Frontier`: the best pair at every capacity, and `Point`: one of them."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import expit, logit

from fredi_jax._base.errors import InputError
from fredi_jax._search.capacity import check_share, whole
from fredi_jax._search.guard import events_needed
from fredi_jax._search.limits import Limits, overflow_probability
from fredi_jax._search.rates import Rates


@dataclass(frozen=True)
class Point:
    """The pair chosen for one capacity, scored on the traces that chose it.

    If no pair meets the constraints, the thresholds are None and `reason` says why.
    """

    capacity: int
    found: bool
    alpha_low: float | None
    alpha_high: float | None
    margin_low: float | None
    margin_high: float | None
    tp: int
    fp: int
    tpr: float
    fpr: float
    f1: float
    load: float
    saving: float
    offloaded: float
    overflow: float
    reason: str | None
    _as_margins: bool = dataclasses.field(default=False, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Rates):
    """Arrays of [capacity] or [ue, capacity], for capacities from 0 to the period's events.

    Past a UE's own period its last entry repeats. Where `found` is false, the thresholds are NaN
    and the counts 0. `envelope` is Algorithm 1's response envelope, the highest TPR / load among
    the pairs that meet the constraints. Index a batch to get one UE's frontier.
    """

    found: Bool[np.ndarray, "*ue capacity"]
    tp: Int[np.ndarray, "*ue capacity"]
    fp: Int[np.ndarray, "*ue capacity"]
    saving: Float[np.ndarray, "*ue capacity"]
    envelope: Float[np.ndarray, "*ue"]
    events: Int[np.ndarray, "*ue"]
    positives: Int[np.ndarray, "*ue"]
    period: Int[np.ndarray, "*ue"]
    _low: Float[np.ndarray, "*ue capacity"]
    _high: Float[np.ndarray, "*ue capacity"]
    _as_margins: Bool[np.ndarray, "*ue"]
    _limits: Limits

    @cached_property
    def alpha_low(self) -> np.ndarray:
        """Lower thresholds, as probabilities."""
        return np.where(self._as_margins[..., None], expit(self._low), self._low)

    @cached_property
    def alpha_high(self) -> np.ndarray:
        """Upper thresholds, as probabilities."""
        return np.where(self._as_margins[..., None], expit(self._high), self._high)

    @cached_property
    def margin_low(self) -> np.ndarray:
        """Lower thresholds, as margins."""
        return np.where(self._as_margins[..., None], self._low, logit(self._low))

    @cached_property
    def margin_high(self) -> np.ndarray:
        """Upper thresholds, as margins, which still differ where probabilities round to 1."""
        return np.where(self._as_margins[..., None], self._high, logit(self._high))

    @property
    def offloaded(self) -> np.ndarray:
        """Events offloaded in an average period."""
        return (self.tp + self.fp) * self.period[..., None] / self.events[..., None]

    @cached_property
    def overflow(self) -> np.ndarray:
        """Probability that a period exceeds the capacity, at the measured offload rate."""
        return overflow_probability(self.load, self.period[..., None], np.arange(self.tp.shape[-1]))

    def __getitem__(self, ue: int) -> "Frontier":
        if self.tp.ndim == 1:
            raise TypeError("This frontier has one UE. Use .at(capacity) for one of its points.")
        fields = (field.name for field in dataclasses.fields(self) if field.name != "_limits")
        return dataclasses.replace(self, **{name: getattr(self, name)[ue] for name in fields})

    def at(self, capacity: float | None = None, *, budget: float | None = None) -> Point:
        """The point at a `capacity` in events, or at a `budget`, a share of the period's events."""
        if self.tp.ndim > 1:
            raise InputError("This frontier has several UEs. Pick one first: curve[ue].at(…).")
        if budget is not None and capacity is None:
            capacity = check_share("budget", budget) * int(self.period)
        elif budget is not None or capacity is None or not capacity >= 0:
            raise InputError("Give either a capacity of at least 0, or a budget in [0, 1].")
        index = int(whole(min(capacity, int(self.period))))
        names = [f.name for f in dataclasses.fields(Point)][1:-2]
        values = {name: getattr(self, name)[index].item() for name in names}
        if not values["found"]:
            values |= {name: None for name in names if name.startswith(("alpha", "margin"))}
        reason = None if values["found"] else self._why_none(index)
        return Point(capacity=index, **values, reason=reason, _as_margins=bool(self._as_margins))

    def _why_none(self, capacity: int) -> str:
        limits = self._limits
        wanted = [f"a capacity of {capacity} in {self.period} events"]
        for words, value in (
            ("an overflow probability of at most", limits.max_overflow),
            ("an FPR of at most", limits.max_fpr),
            ("a saving of at least", limits.min_saving),
        ):
            wanted += [] if value is None else [f"{words} {value:g}"]
        goal = " and ".join(wanted)
        if limits.confidence is None:
            return f"No threshold pair meets {goal}."
        rate = float(limits.max_rates(self.period, np.array(capacity)))
        needed = events_needed(limits, rate, 1 - float(self.positives / self.events))
        goal += f" at confidence {limits.confidence:g}"
        if needed is None:
            return f"No number of events can promise {goal}: a rate of 0 cannot be proven."
        if needed > self.events:
            return f"{self.events} events are too few to promise {goal}: it takes about {needed}."
        return f"No threshold pair passed the test for {goal}. Loosen a limit or add events."

    def __repr__(self) -> str:
        return f"Frontier(shape={list(self.tp.shape)})"
