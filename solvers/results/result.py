"""`Allocation` and `Plan`: what the solvers return, and the measures derived from them."""

import logging
import math
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.display import html_table
from fredi_jax._base.files import PathLike, strict_json, write_text
from fredi_jax._base.text import listed
from fredi_jax.solvers.results import file, words
from fredi_jax.solvers.results.violations import EVENTS, exceeded, of_totals
from fredi_jax.solvers.results.welfare import Welfare, check_fairness

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fredi_jax._network.scenario import Scenario

PerUE = Float[np.ndarray, " ue"]
PerServer = Float[np.ndarray, " server"]
Result = TypeVar("Result", bound="Allocation")

_SHOWN = ("name", "server", "capacity", "alpha_low", "alpha_high", "tpr", "fpr", "limited_by")
_EDITED = "It was changed after it was solved, so it has no bound. `fredi check` tests it."

_log = logging.getLogger(__name__)


def jain(values: np.ndarray) -> float:
    """Jain's index (Σ z)² / (N Σ z²); NaN if there is nothing to share."""
    squares = float(np.square(values).sum())
    return min(float(values.sum()) ** 2 / (len(values) * squares), 1.0) if squares else math.nan


def _nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Allocation:
    """A server, bandwidth, power and capacity for each UE, with a proof of quality.

    Without a solution, the arrays of UEs are empty and the numbers NaN. A refused UE has no
    bandwidth, power or capacity. It counts in `service_ratio` and Jain's indices, and not in the
    objective.

    Attributes:
        status: "optimal" (within the gap), "feasible", "infeasible" or "no_solution". A file that
            was changed opens as "edited", or as "infeasible" if it shows violations.
        objective: Σ ρ ln(capacity / events).
        bound: a proven upper bound on the objective.
        gap: their difference over Σ ρ.
        reasons: which UEs or servers prevent a solution or are refused, and why.
        ue_reasons: those reasons by UE; None for a UE that has none.
        violations: the constraints that a scored, checked or edited result breaks.
        notes: what else decided the result, such as a default limit.
        association: each UE's index in `server_names`, or -1 if it is refused.
        limited_by: what keeps each UE from more: "link capacity", "server capacity", "server
            bandwidth" if another server has capacity but no bandwidth for it, or None.
        previous_servers: each UE's server in the `previous` plan, or None.
        delay_s: the time one payload takes on the UE's secure link, at the mean gains.
        outage: the probability that a payload misses the deadline, if the gains are the means of
            Rayleigh fading.
        max_outage: the limit that was set on it, or None.
        admit: whether UEs could be refused.
        checksum: of the result as it was checked. It tells `load` of an edit.

    Examples:
        >>> from fredi_jax import draw_scenario, solvers
        >>> allocation = solvers.allocate(draw_scenario(4, servers=2, traces=None))
        >>> allocation.status, allocation.capacity.tolist(), allocation.service_ratio
        ('optimal', [50.0, 50.0, 50.0, 50.0], 0.5)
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

    weight: PerUE = field(default_factory=_nothing)
    admit: bool = False
    violations: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    ue_reasons: tuple[str | None, ...] = ()
    limited_by: tuple[str | None, ...] = ()
    previous_servers: tuple[str | None, ...] | None = None
    checksum: str | None = None

    @property
    def solved(self) -> bool:
        """Whether there is a solution."""
        return self.status in ("optimal", "feasible", "edited")

    @property
    def served(self) -> Bool[np.ndarray, " ue"]:
        """Whether each UE has a server."""
        return self.association >= 0

    @property
    def servers(self) -> tuple[str | None, ...]:
        """The name of each UE's server, or None if it is refused."""
        return tuple(None if at < 0 else self.server_names[at] for at in self.association.tolist())

    @property
    def handovers(self) -> int | None:
        """How many UEs had one server in the `previous` plan and have another now."""
        if self.previous_servers is None:
            return None
        pairs = zip(self.previous_servers, self.servers, strict=True)
        return sum(None not in pair and pair[0] != pair[1] for pair in pairs)

    @property
    def jain_capacity(self) -> float:
        """Jain's index of the UEs' capacity over their events."""
        return jain(self.capacity / self.events)

    @property
    def service_ratio(self) -> float:
        """The share of all events for which capacity is reserved."""
        return float(self.capacity.sum() / self.events.sum()) if self.ue_names else math.nan

    @property
    def unused_capacity(self) -> float:
        """Events a period that the servers could take and no UE has reserved."""
        unused = max(float(self.server_capacity.sum() - self.capacity.sum()), 0.0)
        return unused if self.ue_names else math.nan

    @property
    def capacity_utilisation(self) -> PerServer:
        """The reserved share of each server's capacity."""
        return self._utilisation(self.capacity, self.server_capacity)

    @property
    def bandwidth_utilisation(self) -> PerServer:
        """The used share of each server's bandwidth."""
        return self._utilisation(self.bandwidth_hz, self.server_bandwidth_hz)

    def _utilisation(self, use: PerUE, supply: PerServer) -> PerServer:
        used = np.bincount(self.association[self.served], use[self.served], len(supply))
        return np.divide(used, supply, out=np.zeros(len(supply)), where=supply > 0)

    def table(self) -> dict[str, Any]:
        """A row for each UE.

        Returns:
            Columns by the names of the JSON's `ues`, which pandas and polars take as they are.
        """
        return file.ue_columns(self)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain dicts and lists.

        Returns:
            The object that `--json` prints. There its NaN and infinities are written as null.
        """
        return file.as_tree(self)

    def save(self, path: PathLike) -> None:
        """Write `to_dict()` as JSON, which `load` reads.

        Args:
            path: the file. If its name ends in .csv, `table()` is written instead.
        """
        if Path(path).suffix.lower() == ".csv":
            from fredi_jax._search.results.columns import write_columns

            write_columns(path, self.table())
        else:
            write_text(path, strict_json(self.to_dict(), indent=1) + "\n")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `--json` wrote, in any release.

        Args:
            path: the JSON file.

        Returns:
            The result. If the file was changed, it is no longer "optimal" and has no bound.
        """
        result = file.read(path, cls.__name__.lower(), cls._from_tree)
        if result.violations:
            _log.warning("%s breaks its constraints: %s.", path, listed(result.violations))
        elif result.status == "edited":
            _log.warning("%s: %s", path, _EDITED)
        return result

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> Self:
        kind = Plan if "metric" in tree else cls  # the checksum covers all of a plan
        whole = kind(**file.fields_of(tree, kind.__dataclass_fields__))
        result = cls(**{name: getattr(whole, name) for name in cls.__dataclass_fields__})
        if not result.ue_names:
            return sealed(result)
        broken = of_totals(whole, whole)
        if isinstance(whole, Plan):
            broken += exceeded(
                "offloaded load", whole.ue_names, whole.offloaded, whole.capacity, EVENTS
            )
        if file.is_unedited(tree, whole) and not (broken and whole.solved):
            return sealed(result)
        void: dict[str, Any] = {"promise": None} if isinstance(result, Plan) else {}
        return replace(
            result,
            status="infeasible" if broken else "edited",
            violations=tuple(broken),
            bound=math.nan,
            gap=math.nan,
            notes=(_EDITED,),
            **void,
            checksum=None,
        )

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw who is served where, and each server's use.

        Args:
            path: also save the picture to this .png, .pdf or .svg file.

        Returns:
            The figure.
        """
        from fredi_jax.solvers.results.plot import draw

        return draw(self, path)

    def map(self, scenario: "Scenario", path: PathLike | None = None) -> "Figure | None":
        """Draw the result at its places. With no solution, show who has no link.

        Args:
            scenario: the one that was solved, with places.
            path: also save a picture (.png, .pdf, .svg), GeoJSON for a GIS (.geojson), or one page
                with zoom and details on hover that needs no network (.html).

        Returns:
            The figure, unless GeoJSON or a page was written.
        """
        from fredi_jax.solvers.results.maps.write import write_map

        return write_map(scenario, self, path)

    def _headline(self) -> str:
        figures = f"objective {self.objective:.6g}, gap {self.gap:.2g}"
        return f"{type(self).__name__}: {words.verdict(self)}, {words.headcount(self)}, {figures}"

    def __repr__(self) -> str:
        return "\n".join([f"<{self._headline()}>", *self.notes])

    def _repr_html_(self) -> str:
        columns = {key: x for key, x in self.table().items() if key in _SHOWN}
        lines = [*self.violations[:5], *self.reasons[:5], *self.notes]
        meaning = words.bound_meaning(self) if isinstance(self, Plan) else []
        return html_table(columns if self.ue_names else {}, self._headline(), meaning + lines)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Plan(Allocation):
    """An allocation with each UE's thresholds, scored on the traces that chose them.

    Attributes:
        metric: "tpr", "f1", "saving" or "load", which gives a UE's `utility`.
        objective: Σ ρ ln utility; at another `fairness`, Σ ρ utility^(1 − α) / (1 − α).
        fairness: that α, or None where the objective is Σ utility, as for "sum-utility".
        bound: no plan for the same UEs exceeds it with thresholds from the `grid`.
        gap: (bound − objective) / Σ ρ. Under α-fairness it is the logarithm of the factor by which
            all utilities would have to rise to reach the bound, which at α = 1 is the same.
        status: for "fredi", "optimal" speaks of Stage A, and `gap` says what "joint" may gain.
        limits: the keywords `objective`, `confidence` and all limits, as they were given.
        grid: its `kind`, with the `step` or the `thresholds`. It and `limits` are None in a file of
            a format before version 3.
        grid_loss: the utility that a finer grid would add for each UE, or 0 if that is at most
            0.01. For a UE that detects nothing, it is taken at an equal share of its server.
        theorem_gap: Theorem 1's bound on what the objective loses, with Stage A's gap.
        jain_envelope: for "sum-utility", the least and greatest `jain_utility` of the plans with
            this objective.
        reasons: also names the UEs that detect nothing.
        alpha_low: the lower threshold. It, `alpha_high` and their margins are NaN for a UE that is
            refused, or where no pair meets the limits.
        offloaded: events in an average period.
        overflow: the probability that a period offloads more than the UE's capacity. With
            sequences it is the share of real windows that do, or NaN if there are none.
        prevalence: the share of critical events that the plan assumes.
        stated_prevalence: the one that was given in place of the scenario's, or None.
        energy_j: joules in an average period, `computing_j` and `sending_j` together. An offload
            is charged full power for the whole deadline.
        confidence: the probability that a UE's true rates keep its limits, or None if nothing is
            promised.
        simultaneous: whether that holds for all UEs at once.
        promise: exactly what it promises and on what condition, in words.

    Examples:
        >>> from fredi_jax import draw_scenario, solvers
        >>> plan = solvers.plan(draw_scenario(4, servers=2), step=0.05, min_saving=0.2)
        >>> plan.grid, plan.limits["min_saving"], plan.table()["name"]
        ({'kind': 'step', 'step': 0.05}, 0.2, ['ue-1', 'ue-2', 'ue-3', 'ue-4'])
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
    promise: str | None = None
    fairness: float | None = 1.0
    stated_prevalence: float | None = None
    grid_loss: PerUE = field(default_factory=_nothing)
    limits: dict[str, Any] | None = None
    grid: dict[str, Any] | None = None

    def welfare(self, fairness: float = 1) -> float:
        """The α-fair objective of the served UEs, by which plans of any method can be compared.

        Args:
            fairness: the α.

        Returns:
            Σ ρ ln utility at α = 1, and otherwise Σ ρ utility^(1 − α) / (1 − α).
        """
        if not self.ue_names:
            return math.nan
        welfare = Welfare(self.weight[self.served], check_fairness(fairness))
        return welfare.value(self.utility[self.served])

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
        return float((self.capacity - self.offloaded).sum()) if self.ue_names else math.nan


def sealed(result: Result) -> Result:
    """`result` with the checksum that says it was checked as it is now."""
    return replace(result, checksum=file.checksum(result))


def opened(path: PathLike) -> Allocation | None:
    """The plan or allocation in a file, or None if it holds only an association."""

    def build(tree: dict[str, Any]) -> Allocation | None:
        kind = Plan if "metric" in tree else Allocation
        return kind._from_tree(tree) if "servers" in tree else None

    return file.read(path, "plan", build)
