"""`Frontier`: the best pair at every capacity."""

import dataclasses
import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from fredi_jax._base.display import html_table
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._search.question import batches
from fredi_jax._search.question.capacity import check_share, whole
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grouping import Draws
from fredi_jax._search.question.rates import Rates, utility
from fredi_jax._search.question.rule import decide
from fredi_jax._search.results import grid_loss, reasons
from fredi_jax._search.results.columns import write_columns
from fredi_jax._search.results.point import METRICS, THRESHOLDS, Point

if TYPE_CHECKING:
    from fredi_jax._search.problem import Problem

DEFAULT_BUDGETS = tuple(i / 10 for i in range(1, 11))

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False, repr=False)
class Frontier(Rates):
    """The best pair at every capacity from 0 to the period's events, for one UE or several.

    Arrays are [capacity] or [ue, capacity], as are the properties. Past a UE's own period its last
    entry repeats. Index a batch to get one UE's frontier.

    Attributes:
        found: whether a pair meets the limits. If not, the thresholds are NaN and the counts 0.
        tp: critical events that the pair offloads.
        fp: normal events that it offloads.
        saving: the share of the plain network's MACs that is not computed.
        envelope: each UE's response envelope of Algorithm 1: the highest TPR / load among the pairs
            that meet the limits.
        events: each UE's number of events.
        positives: how many of them are critical.
        period: each UE's events in a period.

    Examples:
        >>> import fredi_jax as fj
        >>> traces = fj.Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
        >>> curves = fj.frontier([traces, traces], step=0.1)
        >>> curves, curves[0].tpr.tolist()
        (Frontier(shape=[2, 4]), [0.0, 0.5, 1.0, 1.0])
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
    _ue: Int[np.ndarray, "*ue"]  # places in the problem
    _problem: "Problem"

    @cached_property
    def alpha_low(self) -> np.ndarray:
        """Lower thresholds, as probabilities."""
        return np.where(self._as_margins[..., None], scipy.special.expit(self._low), self._low)

    @cached_property
    def alpha_high(self) -> np.ndarray:
        """Upper thresholds, as probabilities."""
        return np.where(self._as_margins[..., None], scipy.special.expit(self._high), self._high)

    @cached_property
    def margin_low(self) -> np.ndarray:
        """Lower thresholds, as margins."""
        return np.where(self._as_margins[..., None], self._low, scipy.special.logit(self._low))

    @cached_property
    def margin_high(self) -> np.ndarray:
        """Upper thresholds, as margins, which still differ where probabilities round to 1."""
        return np.where(self._as_margins[..., None], self._high, scipy.special.logit(self._high))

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
        return utility(self._problem.limits.objective, self) * self.found

    @property
    def forecast(self) -> np.ndarray:
        """The utility to choose a capacity by. It never falls as the capacity grows.

        Without `confidence` it is `utility`. With it, it is the utility expected from the events
        that take no part in the test, so the promise holds at a capacity chosen from it.
        """
        return self.utility if self._forecast is None else self._forecast

    @cached_property
    def overflow(self) -> np.ndarray:
        """Probability that a period exceeds the capacity.

        For independent events it is the binomial tail at the measured offload rate. For sequences
        it is the share of their real periods that do. It is NaN if they cannot show that, because
        they are shorter than a period or a `prevalence` was given.
        """
        return self._overflow(np.broadcast_to(np.arange(self.tp.shape[-1]), self.tp.shape))

    def __getitem__(self, ue: Any) -> "Frontier":
        if self.tp.ndim == 1:
            raise TypeError("This frontier has one UE. Use .at(capacity) for one of its points.")
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        own = {name: x[ue] for name, x in fields.items() if isinstance(x, np.ndarray)}
        return dataclasses.replace(self, **own)

    def at(self, capacity: float | None = None, *, budget: float | None = None) -> Point:
        """One UE's point at a capacity or a budget. It warns if a finer grid would do better.

        Args:
            capacity: the events that a period may offload.
            budget: the same as a share of the period's events.

        Returns:
            The pair and its metrics, or the reason why there is none.
        """
        if self.tp.ndim > 1:
            raise InputError("This frontier has several UEs. Pick one first: curve[ue].at(…).")
        if budget is not None and capacity is None:
            capacity = check_share("budget", budget) * int(self.period)
        elif budget is not None or capacity is None or not capacity >= 0:
            raise InputError("Give either a capacity of at least 0, or a budget in [0, 1].")
        point = self._graded(self._point(capacity))
        if point.grid_loss and "warned" not in self._problem.remembered:
            self._problem.remembered["warned"] = True  # each point keeps its own warning
            _log.warning(grid_loss.warning(self, point.capacity, point.grid_loss))
        return point

    def table(
        self, budgets: Sequence[float] = DEFAULT_BUDGETS, out: PathLike | None = None
    ) -> dict[str, np.ndarray]:
        """A row for each UE and budget, as columns that pandas and polars take as they are.

        Args:
            budgets: shares of each UE's period that may be offloaded.
            out: a CSV file to write the table to as well.

        Returns:
            `ue`, `budget`, and the fields of a `Point` that are numbers, but for `grid_loss`.
            Where no pair is `found`, the thresholds are NaN.

        Examples:
            >>> import fredi_jax as fj
            >>> traces = fj.Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
            >>> rows = fj.frontier([traces, traces], step=0.1).table(budgets=[0.5, 1])
            >>> rows["ue"].tolist(), rows["tpr"].tolist()
            ([0, 0, 1, 1], [0.5, 1.0, 0.5, 1.0])
        """
        shares = np.array([check_share("budget", share) for share in np.ravel(budgets)])
        capacities = whole(self.period[..., None] * shares)
        chosen = self._at(capacities)
        columns = {
            "ue": self._ue[..., None],
            "budget": shares,
            "capacity": capacities,
            **{name: getattr(chosen, name) for name in ("found", *THRESHOLDS, *METRICS)},
            "overflow": self._overflow(capacities),
            "prevalence": self.prevalence[..., None],
        }
        rows = {name: np.broadcast_to(x, capacities.shape).flatten() for name, x in columns.items()}
        if out is not None:
            write_columns(out, rows)
        return rows

    def __repr__(self) -> str:
        return f"Frontier(shape={list(self.tp.shape)})"

    def _repr_html_(self) -> str:
        rows = self.table()
        shown = ["ue"] * (self.tp.ndim > 1) + ["budget", "capacity", *THRESHOLDS[:2], *METRICS[2:7]]
        caption = f"The best pairs on {self._problem.space.grid.words}"
        return html_table({name: rows[name] for name in shown}, caption)

    def _point(self, capacity: float) -> Point:
        """One UE's point, without asking what its grid costs."""
        index = int(whole(min(capacity, int(self.period))))
        chosen, found, space = self._at(np.array([index])), self.found[index], self._problem.space
        values = {name: getattr(chosen, name).item() for name in (*THRESHOLDS, *METRICS)}
        if not found:
            values.update(dict.fromkeys(THRESHOLDS))
        overflow = self._overflow(np.array([index])).item()
        few_groups = reasons.few_groups(self, index) if found else None
        return Point(
            capacity=index,
            found=bool(found),
            **values,
            overflow=math.nan if math.isnan(overflow) else overflow,  # this NaN equals itself
            reason=None if found else reasons.why_none(self, index),
            prevalence=float(self.prevalence),
            warning=_joined(few_groups, reasons.few_critical(self._draws)),
            _as_margins=bool(self._as_margins),
            _reweighted=not np.isnan(self._conditions.prevalence),
            _grid=space.grid.of([int(self._conditions.grid_row)]),
            _policy=space.policy,
        )

    def _graded(self, point: Point) -> Point:
        """One UE's `point`, with what its grid costs."""
        if not (lost := self._grid_loss(self._ue[None], np.array([point.capacity])).item()):
            return point
        warning = _joined(grid_loss.warning(self, point.capacity, lost), point.warning)
        return dataclasses.replace(point, grid_loss=lost, warning=warning)

    def _overflow_at(self, ues: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        """`overflow` of some UEs of a batch, each at one capacity."""
        return self[ues]._overflow(capacities[:, None])[:, 0]

    def _grid_loss(self, ues: np.ndarray, capacities: np.ndarray) -> np.ndarray:
        """`Point.grid_loss` of some UEs, at `capacities` [ue] or [ue, n]."""
        lost = grid_loss.losses(self, ues, capacities.reshape(len(ues), -1))
        return lost.reshape(capacities.shape)

    def _binding(self, ue: int, capacity: int) -> list[str]:
        """The words of each limit without which a UE's utility would be higher at a capacity."""
        curve, limits, ues = self._of(ue), self._problem.limits, np.array([ue])
        capacity = min(capacity, int(curve.period))

        def binds(name: str) -> bool:
            if name in Conditions._fields:
                freed = self._problem.again(ues, None, None, **{name: math.inf})
            else:
                freed = self._problem.again(ues, limits=limits.without(name))
            return bool(freed.utility[0, capacity] > curve.utility[capacity] + 1e-9)

        return [words for name, words in limits.words(curve._conditions).items() if binds(name)]

    @cached_property
    def _conditions(self) -> Conditions:
        return self._problem.conditions.of(self._ue)

    @property
    def _draws(self) -> Draws:
        """The independent draws in one UE's traces."""
        if grouping := self._problem.groupings.get(int(self._ue)):
            return grouping.draws
        return Draws(int(self.events - self.positives), int(self.positives), int(self.events))

    def _of(self, ue: int) -> "Frontier":
        """One UE's frontier, which this may already be."""
        return self if self.tp.ndim == 1 else self[ue]

    def _at(self, capacities: Int[np.ndarray, "*ue n"]) -> "Frontier":
        """With only these entries along the axis of capacities."""
        names = ("found", "tp", "fp", "saving", "_low", "_high")
        picked = {name: np.take_along_axis(getattr(self, name), capacities, -1) for name in names}
        return dataclasses.replace(self, **picked)  # type: ignore[arg-type]

    def _overflow(self, capacities: Int[np.ndarray, "*ue n"]) -> np.ndarray:
        chosen, period = self._at(capacities), self.period[..., None]
        overflow = scipy.special.bdtrc(np.minimum(capacities, period), period, chosen.load)
        for place in np.argwhere(np.isin(self._ue, list(self._problem.cameras))):
            camera = chosen[place[0]] if len(place) else chosen
            overflow[tuple(place)] = camera._real_overflow(capacities[tuple(place)])
        return overflow

    def _real_overflow(self, capacities: np.ndarray) -> np.ndarray:
        """The share of one UE's real periods in which each of its pairs exceeds a capacity."""
        if (windows := self._problem.windows(int(self._ue))) is None:
            return np.full(len(capacities), np.nan)
        traces = batches.of_ue(self._problem.traces, int(self._ue))
        overflow = np.zeros(len(capacities))
        for low, high in set(zip(self._low[self.found], self._high[self.found], strict=True)):
            offloaded = decide(traces, low, high, margins=bool(self._as_margins)).critical
            using = (self._low == low) & (self._high == high)
            overflow[using] = windows.overflow(offloaded, capacities[using])
        return overflow


def _joined(*sentences: str | None) -> str | None:
    return " ".join(filter(None, sentences)) or None
