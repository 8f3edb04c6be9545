"""`Frontier`: the best pair at every capacity, and `Point`: one of them."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import bdtrc, expit, logit

from fredi_jax._base.errors import InputError
from fredi_jax._search.question.capacity import check_share, whole
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.rates import Rates, utility
from fredi_jax._search.results import reasons

_THRESHOLDS = ("alpha_low", "alpha_high", "margin_low", "margin_high")
_METRICS = ("tp", "fp", "tpr", "fpr", "f1", "load", "saving", "offloaded", "overflow")


@dataclass(frozen=True)
class Point:
    """The pair chosen for one capacity, scored on the traces that chose it.

    If no pair meets the constraints, the thresholds are None and `reason` says why.

    Attributes:
        prevalence: the share of critical events that the load, F1, saving and energy assume.
        macs: mean cost of an event.
        energy_j: joules for computing and sending in an average period.
        warning: why the TPR deserves little trust, if it does.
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
    _reweighted: bool = dataclasses.field(default=False, repr=False)
    prevalence: float = math.nan
    macs: float = math.nan
    energy_j: float = 0.0
    warning: str | None = None
    _grid: Grid = dataclasses.field(default=Grid.checked(), repr=False, compare=False)
    _policy: str = dataclasses.field(default="dual", repr=False, compare=False)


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
    _weights: Int[np.ndarray, "*ue class"]
    _full_macs: Float[np.ndarray, "*ue"]
    _forecast: Float[np.ndarray, "*ue capacity"] | None
    _conditions: Conditions
    _limits: Limits
    _grid: Grid
    _policy: str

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
        return self._sent * self.period[..., None].astype(np.float64) / self._total

    @property
    def macs(self) -> np.ndarray:
        """Mean cost of an event."""
        return (1 - self.saving) * self._full_macs[..., None] * self.found

    @property
    def energy_j(self) -> np.ndarray:
        """Joules for computing and sending in an average period."""
        own = self._conditions
        computing = (own.period * own.joules_per_mac)[..., None] * self.macs
        return computing + own.joules_per_offload[..., None] * self.offloaded

    @property
    def utility(self) -> np.ndarray:
        """The objective as a number in [0, 1]: TPR, F1, the saving if positive, or 1 − load."""
        return utility(self._limits.objective, self) * self.found

    @property
    def forecast(self) -> np.ndarray:
        """The utility to choose a capacity by. It never falls as the capacity grows.

        Without `confidence` it is `utility`. With it, it is the utility expected from the events
        that take no part in the test, so the promise holds at a capacity chosen from it.
        """
        return self.utility if self._forecast is None else self._forecast

    @cached_property
    def overflow(self) -> np.ndarray:
        """Probability that a period exceeds the capacity, at the measured offload rate."""
        period = self.period[..., None]
        return bdtrc(np.minimum(np.arange(self.tp.shape[-1]), period), period, self.load)

    def __getitem__(self, ue: int) -> "Frontier":
        if self.tp.ndim == 1:
            raise TypeError("This frontier has one UE. Use .at(capacity) for one of its points.")
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        own = {name: x[ue] for name, x in fields.items() if isinstance(x, np.ndarray)}
        return dataclasses.replace(self, **own, _conditions=self._conditions.of(ue))

    def at(self, capacity: float | None = None, *, budget: float | None = None) -> Point:
        """The point at a `capacity` in events, or at a `budget`, a share of the period's events."""
        if self.tp.ndim > 1:
            raise InputError("This frontier has several UEs. Pick one first: curve[ue].at(…).")
        if budget is not None and capacity is None:
            capacity = check_share("budget", budget) * int(self.period)
        elif budget is not None or capacity is None or not capacity >= 0:
            raise InputError("Give either a capacity of at least 0, or a budget in [0, 1].")
        index = int(whole(min(capacity, int(self.period))))
        found, sizes = bool(self.found[index]), (int(self.events), int(self.positives))
        names = (*_THRESHOLDS, *_METRICS, "macs", "energy_j")
        values = {name: getattr(self, name)[index].item() for name in names}
        if not found:
            values.update(dict.fromkeys(_THRESHOLDS))
        return Point(
            capacity=index,
            found=found,
            **values,
            reason=None
            if found
            else reasons.why_none(self._limits, self._conditions, *sizes, index),
            prevalence=float(self.prevalence),
            warning=reasons.few_critical(int(self.positives)),
            _grid=self._grid.of([int(self._conditions.grid_row)]),
            _policy=self._policy,
            _as_margins=bool(self._as_margins),
            _reweighted=not np.isnan(self._conditions.prevalence),
        )

    def __repr__(self) -> str:
        return f"Frontier(shape={list(self.tp.shape)})"
