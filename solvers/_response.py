"""Stage B for a whole scenario: each UE's best thresholds at every capacity."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.frontier import frontier
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.limits import shared_confidence
from fredi_jax._search.results.curve import Frontier
from fredi_jax._traces.traces import Traces
from fredi_jax.solvers.results.file import FROM_CURVE

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Responses:
    """`curves` has one `row` for all UEs with the same traces, period, prevalence and energy."""

    curves: Frontier
    row: Int[np.ndarray, " ue"]
    metric: str
    confidence: float | None = None
    simultaneous: bool = False

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        *,
        objective: str = "tpr",
        confidence: float | None = None,
        simultaneous: bool = False,
        **options: Any,
    ) -> "Responses":
        """Search the thresholds of all UEs in one batch; `options` are those of `frontier`."""
        if objective in ("saving", "load") and not options.get("min_tpr"):
            raise InputError(
                f"The best {objective} is that of detecting nothing. Give min_tpr (--min-tpr) too."
            )
        if simultaneous and confidence is None:
            raise InputError("simultaneous widens what confidence promises. Give confidence too.")
        traces = _all_traces(scenario)
        by_ue = {
            "period": scenario.events,
            "prevalence": scenario.prevalence,
            "joules_per_mac": scenario.joules_per_mac,
            # A link sends at full power, and never past the deadline, whichever server it reaches.
            "joules_per_offload": scenario.max_power_w * scenario.deadline_s,
            "max_energy_j": scenario.max_energy_j,
        }
        # As bytes, NaN equals NaN.
        keys = zip(traces, map(bytes, np.column_stack([*by_ue.values()])), strict=True)
        rows: dict[tuple[Traces, bytes], int] = {}
        row = np.array([rows.setdefault(key, len(rows)) for key in keys])
        first = np.unique(row, return_index=True)[1]
        each = (
            shared_confidence(confidence, len(row)) if confidence and simultaneous else confidence
        )
        curves = frontier(
            [traces[ue] for ue in first],
            objective=objective,
            confidence=each,
            **{name: values[first] for name, values in by_ue.items()},
            **options,
        )
        return cls(curves, row, objective, confidence and float(confidence), bool(simultaneous))

    @property
    def utility(self) -> Float[np.ndarray, "ue capacity"]:
        return self.curves.utility[self.row]

    @property
    def forecast(self) -> Float[np.ndarray, "ue capacity"]:
        """The utility that capacities may be chosen by without breaking a guarantee."""
        return self.curves.forecast[self.row]

    def at(self, scenario: Scenario, capacity: Float[np.ndarray, " ue"]) -> dict[str, Any]:
        """The fields of a plan that gives each UE this capacity."""
        places = self.row, whole(capacity)
        fields = {name: getattr(self.curves, name)[places] for name in FROM_CURVE}
        macs = scenario.events * self.curves.macs[places]
        return fields | {
            "prevalence": self.curves.prevalence[self.row],
            "computing_j": np.nan_to_num(scenario.joules_per_mac) * macs,
        }

    def why_useless(self, ue: int, capacity: float, cap: int) -> str:
        """Why a UE that may have up to `cap` has a utility of 0 with `capacity`."""
        curve = self.curves[self.row[ue]]
        point, enough = curve.at(capacity), np.flatnonzero(curve.tp > 0)
        if point.tp:
            return (
                f"meets its limits, but with a {self.metric} of {getattr(point, self.metric):.3g}."
            )
        if not len(enough):
            unmet = curve.at(cap).reason
            why = unmet or "No threshold pair within the limits finds a critical event."
        elif len(enough := enough[enough > point.capacity]):
            limit = f", and a link may have {cap}" if enough[0] > cap else ""
            why = f"It has a capacity of {capacity:.4g} and needs {enough[0]}{limit}."
            why += f" {point.reason}" if point.reason else ""
        else:  # each capacity has its own test, so a smaller one can pass where this one fails
            why = point.reason or "The pair that passed its test finds no critical event."
        return f"detects nothing. {why}"


def _all_traces(scenario: Scenario) -> list[Traces]:
    traces, names = scenario.traces, scenario.ue_names
    if without := [ue for ue, own in enumerate(traces) if own is None]:
        raise InputError(
            f"A plan needs traces for every UE. Add `traces` to "
            f'{listing("UE", names, without)}: a file, or "mobilenet_v2".'
        )
    found = [own for own in traces if own is not None]
    charged = np.flatnonzero(scenario.joules_per_mac > 0).tolist()
    if uncounted := [ue for ue in charged if found[ue].macs[-1] == found[ue].exits]:
        _log.warning(
            "The traces of %s give no MACs, so joules_per_mac is the energy of reaching one exit.",
            listing("UE", names, uncounted),
        )
    if free := np.flatnonzero(
        np.isfinite(scenario.max_energy_j) & np.isnan(scenario.joules_per_mac)
    ).tolist():
        _log.warning(
            "Without joules_per_mac, max_energy_j of %s limits only the energy of sending.",
            listing("UE", names, free),
        )
    return found
