"""`Allocation` and `Plan`: what the solvers return, and the measures derived from them."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.files import PathLike, strict_json, write_text
from fredi_jax.solvers.results import file

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario

PerUE = Float[np.ndarray, " ue"]
PerServer = Float[np.ndarray, " server"]


def jain(values: np.ndarray) -> float:
    """Jain's index (Σ z)² / (N Σ z²); NaN if there is nothing to share."""
    squares = float(np.square(values).sum())
    return min(float(values.sum()) ** 2 / (len(values) * squares), 1.0) if squares else math.nan


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Allocation:
    """A server, bandwidth, power and capacity for each UE, with a proof of quality.

    Without a solution, the arrays of UEs are empty and the numbers NaN.

    Attributes:
        status: "optimal" (within the gap), "feasible", "infeasible" or "no_solution".
        objective: Σ ρ ln(capacity / events). `bound` is a proven upper bound on it, and `gap` is
            their difference over Σ ρ.
        reasons: which UEs or servers prevent a solution, and why.
        association: each UE's index in `server_names`.
        delay_s: the time one payload takes on the UE's secure link, at the mean gains.
        outage: the probability that a payload misses the deadline, if the gains are the means of
            Rayleigh fading. `max_outage` is the limit that was set on it, or None.
    """

    status: str
    solver: str
    objective: float = math.nan
    bound: float = math.nan
    gap: float = math.nan
    solve_seconds: float
    reasons: tuple[str, ...] = ()

    server_names: tuple[str, ...]
    server_bandwidth_hz: PerServer
    server_capacity: PerServer

    ue_names: tuple[str, ...] = ()
    association: Int[np.ndarray, " ue"] = field(default_factory=lambda: np.empty(0, np.int64))
    bandwidth_hz: PerUE = field(default_factory=_nothing)
    power_w: PerUE = field(default_factory=_nothing)
    capacity: PerUE = field(default_factory=_nothing)
    events: PerUE = field(default_factory=_nothing)
    delay_s: PerUE = field(default_factory=_nothing)
    outage: PerUE = field(default_factory=_nothing)
    max_outage: float | None = None

    @property
    def solved(self) -> bool:
        """Whether there is a solution."""
        return self.status in ("optimal", "feasible")

    @property
    def jain_capacity(self) -> float:
        """Jain's index of the UEs' capacity over their events."""
        return jain(self.capacity / self.events)

    @property
    def service_ratio(self) -> float:
        """The share of all events for which capacity is reserved."""
        return float(self.capacity.sum() / self.events.sum()) if self.solved else math.nan

    @property
    def unused_capacity(self) -> float:
        """Events a period that the servers could take and no UE has reserved."""
        unused = max(float(self.server_capacity.sum() - self.capacity.sum()), 0.0)
        return unused if self.solved else math.nan

    @property
    def capacity_utilisation(self) -> PerServer:
        """The reserved share of each server's capacity."""
        return self._utilisation(self.capacity, self.server_capacity)

    @property
    def bandwidth_utilisation(self) -> PerServer:
        """The used share of each server's bandwidth."""
        return self._utilisation(self.bandwidth_hz, self.server_bandwidth_hz)

    def _utilisation(self, use: PerUE, supply: PerServer) -> PerServer:
        used = np.bincount(self.association, use, len(supply))
        return np.divide(used, supply, out=np.zeros(len(supply)), where=supply > 0)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints. Its NaN and infinities are written as null."""
        return file.as_tree(self)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON."""
        write_text(path, strict_json(self.to_dict(), indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `--json` wrote."""
        return cls(**file.read(path, cls.__name__.lower(), cls.__dataclass_fields__))

    def plot(self, path: PathLike) -> None:
        """Draw who is served where, and each server's use, to a .png, .pdf or .svg file."""
        from fredi_jax.solvers.results.plot import draw

        draw(self, path)

    def map(self, scenario: "Scenario", path: PathLike) -> None:
        """Draw the result at the places of its `scenario`. With no solution, show who has no link.

        The ending picks a picture (.png, .pdf, .svg), GeoJSON for a GIS (.geojson), or one page
        with zoom and details on hover that needs no network (.html).
        """
        from fredi_jax.solvers.results.maps.write import write_map

        write_map(scenario, self.to_dict(), path)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self.status}, {len(self.ue_names)} UEs served, "
            f"objective {self.objective:.6g}, gap {self.gap:.2g}>"
        )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Allocation):
    """An allocation with each UE's thresholds, scored on the traces that chose them.

    Attributes:
        metric: "tpr", "f1", "saving" or "load", which gives a UE's `utility`.
        objective: Σ ρ ln utility, or Σ utility for "sum-utility". `bound` holds for every plan.
        theorem_gap: Theorem 1's bound on what the objective loses, with Stage A's gap.
        jain_envelope: for "sum-utility", the least and greatest `jain_utility` of the plans with
            this objective.
        reasons: also names the UEs that detect nothing.
        alpha_low, alpha_high, margin_low, margin_high: NaN where no pair meets the constraints.
        offloaded: events in an average period.
        overflow: the probability that a period offloads more than the UE's capacity.
        prevalence: the share of critical events that the plan assumes.
        energy_j: joules in an average period, `computing_j` and `sending_j` together. An offload
            is charged full power for the whole deadline.
        confidence: the probability that a UE's true rates keep its limits, or None if nothing is
            promised. If `simultaneous`, it holds for all UEs at once.
    """

    method: str
    metric: str
    theorem_gap: float = math.nan
    jain_envelope: tuple[float, float] | None = None

    alpha_low: PerUE = field(default_factory=_nothing)
    alpha_high: PerUE = field(default_factory=_nothing)
    margin_low: PerUE = field(default_factory=_nothing)
    margin_high: PerUE = field(default_factory=_nothing)
    tpr: PerUE = field(default_factory=_nothing)
    fpr: PerUE = field(default_factory=_nothing)
    f1: PerUE = field(default_factory=_nothing)
    saving: PerUE = field(default_factory=_nothing)
    offloaded: PerUE = field(default_factory=_nothing)
    overflow: PerUE = field(default_factory=_nothing)
    prevalence: PerUE = field(default_factory=_nothing)
    energy_j: PerUE = field(default_factory=_nothing)
    computing_j: PerUE = field(default_factory=_nothing)
    confidence: float | None = None
    simultaneous: bool = False

    @property
    def sending_j(self) -> PerUE:
        """Joules that each UE sends with in an average period."""
        return np.maximum(self.energy_j - self.computing_j, 0)

    @property
    def utility(self) -> PerUE:
        """Each UE's TPR, F1 score, saving if positive, or 1 − load; 0 without thresholds."""
        if self.metric == "load":
            return np.where(np.isnan(self.alpha_low), 0, 1 - self.offloaded / self.events)
        return np.maximum(getattr(self, self.metric), 0)

    @property
    def jain_utility(self) -> float:
        """Jain's index of the UEs' utilities."""
        return jain(self.utility)

    @property
    def unused_reservation(self) -> float:
        """Reserved events that an average period does not offload."""
        return float((self.capacity - self.offloaded).sum()) if self.solved else math.nan
