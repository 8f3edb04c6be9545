"""`Problem`: all that a threshold search is given, and the search itself."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._search import bursty, measured
from fredi_jax._search.engines import shards
from fredi_jax._search.frames.windows import Windows, why_no_windows
from fredi_jax._search.guarantee import guard
from fredi_jax._search.question import batches
from fredi_jax._search.question.batches import AnyTraces, Batch
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.grouping import Grouping, groupings
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.units import weights_of
from fredi_jax._search.results.curve import Frontier
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps


@dataclass(frozen=True, eq=False)
class Problem:
    """A frontier keeps its problem, to say later what another grid or fewer limits would give."""

    traces: AnyTraces
    space: Space
    limits: Limits
    conditions: Conditions
    remembered: dict[Any, Any] = field(default_factory=dict, init=False)  # of such later questions

    @cached_property
    def groupings(self) -> dict[int, Grouping]:
        """The grouping of each UE whose events depend on each other."""
        return groupings(self.traces)

    @cached_property
    def cameras(self) -> dict[int, str | None]:
        """The UEs that have sequences, each with the reason why they show no overflow, if any."""
        each = ((ue, one) for ue, one in self.groupings.items() if one.sequences)
        return {ue: why_no_windows(one, self.conditions.of(ue)) for ue, one in each}

    def windows(self, ue: int) -> Windows | None:
        """The real periods of a UE, if it has any."""
        if self.cameras.get(ue, "no sequences"):
            return None
        return Windows.of(self.groupings[ue], int(self.conditions.period[ue]))

    def solve(self, distributed: bool = False) -> Frontier:
        """The frontiers of all UEs, with a UE axis even for one."""
        limits, conditions, events = self.limits, self.conditions, batches.lengths(self.traces)
        in_windows = self._judged_by_windows()
        one_by_one = limits.confidence is not None or in_windows.any()
        by_period = bool(in_windows.any()) or (limits.objective == "saving" and not one_by_one)
        alike, rows = batches.group(self.traces, conditions, by_period)
        if not any((batch.macs[:, -1] > batch.full_macs).any() for batch in alike):
            check_share("min_saving", limits.values.get("min_saving", 0))  # none is negative

        sizes = [1 if one_by_one else self.space.shard_ues(batch) for batch in alike]
        each = zip(alike, sizes, strict=True)
        steps = shards.concatenate(
            [shards.spread(self._steps, Steps, *x, distributed) for x in each]
        )
        at = self._step_at_each_capacity(steps.rate, rows, in_windows)
        at += rows[:, None] * steps.rate.shape[1]  # flat places are several times as fast to take
        positives = np.concatenate([batch.positives for batch in alike])[rows]
        return Frontier(
            found=steps.found.take(at),
            tp=steps.tp.take(at),
            fp=steps.fp.take(at),
            saving=steps.saving.take(at),
            envelope=steps.envelope[rows],
            events=events,
            positives=positives,
            period=conditions.period,
            _low=steps.low.take(at),
            _high=steps.high.take(at),
            _as_margins=steps.as_margins[rows],
            _weights=weights_of(events, positives, conditions.prevalence),
            _full_macs=np.concatenate([batch.full_macs for batch in alike])[rows],
            _forecast=None if limits.confidence is None else steps.forecast.take(at),
            _ue=np.arange(len(events)),
            _problem=self,
        )

    def again(
        self, ues: np.ndarray, grid: Grid | None = None, limits: Limits | None = None, **own: Any
    ) -> Frontier:
        """The frontiers of ascending `ues` with another grid, other limits, or other conditions."""
        grid, limits = grid or self.space.grid, limits or self.limits
        searches = self.remembered.setdefault((grid, limits, tuple(own.items())), [])
        for known, curves in searches:
            if np.isin(ues, known).all():
                return curves[known.searchsorted(ues)]
        changed = {name: np.full(len(ues), value) for name, value in own.items()}
        curves = replace(
            self,
            traces=[batches.of_ue(self.traces, ue) for ue in ues],
            space=Space.checked(grid, self.space.policy, "auto"),
            limits=limits,
            conditions=self.conditions.of(ues)._replace(**changed),
        ).solve()
        searches.append((ues, curves))
        return curves

    def _judged_by_windows(self) -> np.ndarray:
        """[ue]: whether real periods, and no binomial tail, decide a limit on overflow."""
        judged = np.zeros(len(self.conditions.period), bool)
        for ue, why in self.cameras.items() if self.limits.max_overflow is not None else ():
            if why:
                raise InputError(
                    "Frames of a sequence are not independent, so max_overflow is judged on real "
                    f"periods. The traces cannot show those: {why}"
                )
            judged[ue] = True
        return judged

    def _steps(self, batch: Batch) -> Steps:
        space, limits, ue = self.space, self.limits, int(batch.ues[0])
        windows = None if limits.max_overflow is None else self.windows(ue)
        if limits.confidence is not None:
            grouping = self.groupings.get(ue)
            return guard.search(batch, space, limits, grouping.group if grouping else None, windows)
        if windows:
            return bursty.search(batch, space, limits, windows)
        return measured.search(batch, space, limits)

    def _step_at_each_capacity(
        self, rate: np.ndarray, rows: np.ndarray, in_windows: np.ndarray
    ) -> np.ndarray:
        """[ue, capacity]: the last step of the UE's row whose rate the capacity allows."""
        periods = self.conditions.period
        kinds, which = np.unique(2 * periods + in_windows, return_inverse=True)
        period, real = np.divmod(kinds[:, None], 2)
        allowed = self.limits.max_rates(period, np.arange(periods.max() + 1), binomial=real == 0)
        each = zip(rows, which, strict=True)
        return np.stack([rate[row, 1:].searchsorted(allowed[i], "right") for row, i in each])
