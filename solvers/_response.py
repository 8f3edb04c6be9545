"""Stage B for a whole scenario: each UE's best thresholds at every capacity."""

import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from jaxtyping import Int

from fredi_jax._base.errors import InputError
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.frontier import search
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.grid import DEFAULT_STEP, Grid, GridLike
from fredi_jax._search.question.limits import Limits, shared_confidence
from fredi_jax._search.results.curve import Frontier
from fredi_jax._search.results.promise import promise
from fredi_jax._traces.traces import Traces
from fredi_jax.solvers import _fields
from fredi_jax.solvers.joint.worth import Utility, at_capacity
from fredi_jax.solvers.results.check import conditions_of, traces_of
from fredi_jax.solvers.results.file import FROM_CURVE, THRESHOLDS

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Responses:
    """`curves` has one `row` for all UEs with the same traces, conditions and grid.

    The other fields are the question, as a plan records it.
    """

    curves: Frontier
    row: Int[np.ndarray, " ue"]
    grid: Grid
    limits: Limits
    simultaneous: bool = False
    stated_prevalence: float | None = None

    @classmethod
    def of(cls, scenario: Scenario, **options: Any) -> "Responses":
        """Search the thresholds of all UEs in one batch, with the `options` of `of_each`."""
        return cls.of_each([scenario], **options)[0]

    @classmethod
    def of_each(
        cls,
        scenarios: Sequence[Scenario],
        *,
        step: float | None = DEFAULT_STEP,
        grid: GridLike = None,
        simultaneous: bool = False,
        stated_prevalence: float | None = None,
        **limits: Any,
    ) -> list["Responses"]:
        """One search for several scenarios. The options are those of `plan`.

        A `stated_prevalence` is only recorded: the scenarios hold it already.
        """
        thresholds, chosen = Grid.checked(step, grid), Limits.checked(**limits)
        if chosen.objective in ("saving", "load") and not chosen.values.get("min_tpr"):
            raise InputError(
                f"The best {chosen.objective} is that of detecting nothing. Give min_tpr "
                "(--min-tpr) too."
            )
        if simultaneous and chosen.confidence is None:
            raise InputError("simultaneous widens what confidence promises. Give confidence too.")

        def each(scenario: Scenario) -> Limits:
            if not simultaneous or chosen.confidence is None:
                return chosen
            ues = len(scenario.ue_names)
            return replace(chosen, confidence=shared_confidence(chosen.confidence, ues))

        stated = None if stated_prevalence is None else np.asarray(stated_prevalence).tolist()
        return [
            cls(curves, row, thresholds, chosen, bool(simultaneous), stated)
            for own, alike in itertools.groupby(scenarios, each)
            for curves, row in _searched(list(alike), thresholds, own)
        ]

    @cached_property
    def utility(self) -> Utility:
        return self.curves.utility[self.row]

    @cached_property
    def forecast(self) -> Utility:
        """The utility that capacities may be chosen by without breaking a guarantee."""
        return self.utility if self.limits.confidence is None else self.curves.forecast[self.row]

    def question(self) -> dict[str, Any]:
        """The fields of a plan that say what its thresholds were chosen for."""
        return {
            "metric": self.limits.objective,
            "confidence": self.limits.confidence,
            "simultaneous": self.simultaneous,
            "stated_prevalence": self.stated_prevalence,
            "limits": self.limits.keywords(),
            "grid": self.grid.to_json(),
        }

    def at(
        self, scenario: Scenario, capacity: np.ndarray, refusals: dict[int, str]
    ) -> dict[str, Any]:
        """The fields of a plan that gives each UE this capacity. A refused UE does nothing."""
        places = self.row, whole(np.minimum(capacity, scenario.events))
        fields = {name: getattr(self.curves, name)[places] for name in FROM_CURVE}
        fields["overflow"] = self.curves._overflow_at(*places)
        macs = scenario.events * self.curves.macs[places]
        fields["computing_j"] = np.nan_to_num(scenario.joules_per_mac) * macs
        served = ~np.isin(np.arange(len(capacity)), list(refusals))
        caps = whole(np.minimum(scenario.events, scenario.max_capacity))
        useless = {
            ue: f"UE {scenario.ue_names[ue]!r} {self._why_useless(ue, capacity[ue], caps[ue])}"
            for ue in np.flatnonzero(served & (at_capacity(self.utility, capacity) == 0)).tolist()
        }
        return {
            **{k: np.where(served, x, np.nan if k in THRESHOLDS else 0) for k, x in fields.items()},
            **_fields.reasons(scenario, refusals | useless),
            "prevalence": self.curves.prevalence[self.row],
            "promise": self._promise(scenario),
        }

    def _promise(self, scenario: Scenario) -> str | None:
        limits = self.limits
        if limits.confidence is None:
            return None
        return promise(limits.confidence, limits.max_overflow, scenario.traces, self.simultaneous)

    def gain(self, ues: np.ndarray) -> _fields.Gain:
        """What these UEs can expect of a capacity, which tells what holds them back."""
        return partial(at_capacity, self.forecast[ues])

    def _why_useless(self, ue: int, capacity: float, cap: int) -> str:
        curve, metric = self.curves[self.row[ue]], self.limits.objective
        point, enough = curve._point(capacity), np.flatnonzero(curve.tp > 0)
        if point.tp:
            return f"meets its limits, but with a {metric} of {getattr(point, metric):.3g}."
        if not len(enough):
            unmet = curve._point(cap).reason
            why = unmet or "No threshold pair within the limits finds a critical event."
        elif len(enough := enough[enough > point.capacity]):
            limit = f", and a link may have {cap}" if enough[0] > cap else ""
            why = f"It has a capacity of {capacity:.4g} and needs {enough[0]}{limit}."
            why += f" {point.reason}" if point.reason else ""
        else:  # each capacity has its own test, so a smaller one can pass where this one fails
            why = point.reason or "The pair that passed its test finds no critical event."
        return f"detects nothing. {why}"


def _searched(
    scenarios: list[Scenario], grid: Grid, limits: Limits
) -> list[tuple[Frontier, Int[np.ndarray, " ue"]]]:
    """The curves of all the scenarios' UEs, and the rows of each scenario's."""
    sizes = [len(scenario.ue_names) for scenario in scenarios]
    traces = [own for scenario in scenarios for own in _all_traces(scenario)]
    each = list(map(conditions_of, scenarios))
    by_ue = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    grid_row = np.concatenate(list(map(grid.rows, sizes)))
    # As bytes, NaN equals NaN.
    keys = zip(traces, map(bytes, np.column_stack([grid_row, *by_ue.values()])), strict=True)
    rows: dict[tuple[Traces, bytes], int] = {}
    row = np.array([rows.setdefault(key, len(rows)) for key in keys])
    first = np.unique(row, return_index=True)[1]
    conditions: dict[str, Any] = {name: values[first] for name, values in by_ue.items()}
    curves = search([traces[ue] for ue in first], grid.of(grid_row[first]), limits, **conditions)
    return [(curves, own) for own in np.split(row, np.cumsum(sizes)[:-1])]


def _all_traces(scenario: Scenario) -> list[Traces]:
    """Each UE's traces, after a warning where they do not bear out its energy."""
    found, names = traces_of(scenario), scenario.ue_names
    charged = np.flatnonzero(scenario.joules_per_mac > 0).tolist()
    if uncounted := [ue for ue in charged if found[ue].macs[-1] == found[ue].exits]:
        _log.warning(
            "The traces of %s give no MACs, so joules_per_mac is the energy of reaching one exit.",
            listing("UE", names, uncounted),
        )
    limited = np.isfinite(scenario.max_energy_j)
    if free := np.flatnonzero(limited & np.isnan(scenario.joules_per_mac)).tolist():
        _log.warning(
            "Without joules_per_mac, max_energy_j of %s limits only the energy of sending.",
            listing("UE", names, free),
        )
    return found
