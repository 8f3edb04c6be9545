"""Stage B for a whole scenario: each UE's best thresholds at every capacity."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.capacity import whole
from fredi_jax._search.curve import Frontier
from fredi_jax._search.frontier import frontier
from fredi_jax.solvers.results.file import FROM_CURVE


@dataclass(frozen=True)
class Responses:
    """`curves` has one `row` for all UEs with the same traces and period."""

    curves: Frontier
    row: Int[np.ndarray, " ue"]
    metric: str

    @classmethod
    def of(cls, scenario: Scenario, *, objective: str = "tpr", **options: Any) -> "Responses":
        """Search the thresholds of all UEs in one batch; `options` are those of `frontier`."""
        traces = scenario.traces
        if without := [ue for ue, own in enumerate(traces) if own is None]:
            raise InputError(
                f"A plan needs traces for every UE. Add `traces` to "
                f'{listing("UE", scenario.ue_names, without)}: a file, or "mobilenet_v2".'
            )
        rows: dict[tuple[Any, int], int] = {}
        row = [rows.setdefault(key, len(rows)) for key in zip(traces, scenario.events, strict=True)]
        distinct, periods = zip(*rows, strict=True)
        curves = frontier(list(distinct), objective=objective, period=periods, **options)
        return cls(curves, np.array(row), objective)

    @property
    def utility(self) -> Float[np.ndarray, "ue capacity"]:
        return getattr(self.curves, self.metric)[self.row]

    def at(self, capacity: Float[np.ndarray, " ue"]) -> dict[str, Any]:
        """The fields of a plan that gives each UE this capacity."""
        places = self.row, whole(capacity)
        return {name: getattr(self.curves, name)[places] for name in FROM_CURVE}

    def why_blind(self, ue: int, capacity: float, cap: int) -> str:
        """Why a UE that may have up to `cap` detects nothing with `capacity`."""
        curve = self.curves[self.row[ue]]
        enough = np.flatnonzero(curve.tp > 0)
        if not len(enough):
            unmet = curve.at(cap).reason
            return unmet or "No threshold pair within the limits finds a critical event."
        limit = f", and a link may have {cap}" if enough[0] > cap else ""
        short = f"It has a capacity of {capacity:.4g} and needs {enough[0]}{limit}."
        return f"{short} {curve.at(capacity).reason or ''}".strip()
