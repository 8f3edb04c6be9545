"""The planning methods, on each UE's utility at every capacity."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.solvers import _allocate
from fredi_jax.solvers.common.effort import Effort, difference
from fredi_jax.solvers.common.network import Network, Search
from fredi_jax.solvers.joint import search as _joint
from fredi_jax.solvers.joint.envelope import jain_envelope
from fredi_jax.solvers.joint.knapsack import Options

# The envelope is an extra. It gets this long, or a quarter of what a time limit leaves.
_ENVELOPE_SECONDS = 5
# How far the penalty lies below the lowest total without one: far more than any rounding.
_PENALTY_MARGIN = 2

_log = logging.getLogger(__name__)


def whole_caps(scenario: Scenario) -> np.ndarray:
    return whole(_allocate.link_caps(scenario))


def in_whole_events(network: Network) -> Network:
    """A fraction of an event is of no use to a threshold."""
    return replace(network, capacity=1.0 * whole(np.minimum(network.capacity, 1e15)))


@dataclass(frozen=True)
class LogWorth:
    """ρ ln U at every capacity, in the finite numbers that the solvers need, for ρ of mean 1.

    In place of ln 0 stands a `penalty` below the total of any plan in which every UE detects
    something. So if some UE must go without, the solvers leave out as few as they can, and still
    serve the rest well.
    """

    table: Float[np.ndarray, "ue capacity"]
    penalty: float
    mean_weight: float

    @classmethod
    def of(cls, scenario: Scenario, utility: np.ndarray) -> "LogWorth":
        mean_weight = float(scenario.weight.mean())
        finite = scenario.weight[:, None] / mean_weight * np.log(np.where(utility > 0, utility, 1))
        penalty = float(finite.min(1).sum()) - _PENALTY_MARGIN
        return cls(np.where(utility > 0, finite, penalty), penalty, mean_weight)

    def objective(self, total: float) -> float:
        """Σ ρ ln U for a total of the table's entries: −∞ if one of them is the penalty."""
        penalised = total <= self.penalty + _PENALTY_MARGIN / 2
        return -math.inf if penalised else self.mean_weight * total


def fair(
    scenario: Scenario,
    network: Network,
    utility: np.ndarray,
    method: str,
    solver: str,
    effort: Effort,
) -> tuple[Search, dict[str, Any]]:
    """FREDI's two stages, and for "joint" the search that starts from them."""
    worth, whole_events = LogWorth.of(scenario, utility), in_whole_events(network)
    options, search = Options.of(worth.table, whole_caps(scenario)), Search()
    if method == "fredi":  # the bound comes first, as Stage A may use all the time that is left
        search.tighten(_joint.upper_bound(whole_events, options, effort.within(effort.left / 4)))
    start_only = method == "joint" and not network.small
    first = _allocate.stage_a(scenario, network, solver, replace(effort, start_only=start_only))
    if first.choice is None:
        return first, {}

    reserved = whole(first.capacity)
    value = float(worth.table[np.arange(network.ues), reserved].sum())
    theorem = _theorem_bound(scenario, utility, first.bound)
    search.tighten(max(theorem, worth.penalty))
    if method == "fredi":
        search.offer(first.choice, first.capacity, value)
    else:
        enough = np.where(options.size <= reserved[:, None], options.size, 0).max(1)
        search.offer(first.choice, enough, value)  # the least capacity for the same detections
        effort.monitor.follow("joint", search, worth.objective)
        _joint.solve(whole_events, options, search, effort)

    objective = worth.objective(search.value)
    return search, {
        "status": _allocate.solved_status(first if method == "fredi" else search, effort),
        "objective": objective,
        "bound": max(worth.objective(search.bound), objective),
        "theorem_gap": max(difference(worth.mean_weight * theorem, objective), 0.0),
    }


def _theorem_bound(scenario: Scenario, utility: np.ndarray, stage_a_bound: float) -> float:
    """Theorem 1: no UE gets more than its best utility per event times its capacity R.

    So Σ ρ ln U is at most Stage A's bound on Σ ρ ln R, plus Σ ρ ln(best utility per event). That
    ratio is read off the curves, so the bound also holds on guarded and rescaled ones.
    """
    if utility[:, 0].any():
        return math.inf
    per_event = (utility[:, 1:] / np.arange(1, utility.shape[1])).max(1)
    with np.errstate(divide="ignore"):
        return stage_a_bound + float(scenario.weight @ np.log(per_event) / scenario.weight.mean())


def total_utility(
    scenario: Scenario, network: Network, utility: np.ndarray, effort: Effort
) -> tuple[Search, dict[str, Any]]:
    """The "sum-utility" method. Weights play no part, but the gap is still over Σ ρ."""
    network, options = in_whole_events(network), Options.of(utility, whole_caps(scenario))
    search, effort = Search(), effort.to(min(float(scenario.weight.mean()), 1) * effort.tolerance)
    effort.monitor.follow("sum-utility", search, float)
    _joint.solve(network, options, search, effort)
    if search.choice is None:
        return search, {}
    effort.monitor.follow("Jain envelope", search, float)
    extra = effort.within(_ENVELOPE_SECONDS if effort.left == math.inf else effort.left / 4)
    envelope = jain_envelope(network, options, search, extra.to(1e-7 * network.ues))
    if envelope is None and search.value > 0 and not effort.monitor.interrupted:
        _log.info("The Jain envelope was not proven in time. A longer time limit may settle it.")
    return search, {
        "status": _allocate.solved_status(search, effort),
        "objective": search.value,
        "bound": max(search.bound, search.value),
        "jain_envelope": envelope,
    }
