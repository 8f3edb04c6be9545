"""The planning methods, on each UE's utility at every capacity."""

import dataclasses
import logging
import math
from typing import Any

import numpy as np

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.capacity import whole
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Network, Search
from fredi_jax.solvers.joint import search as _joint
from fredi_jax.solvers.joint.envelope import jain_envelope
from fredi_jax.solvers.joint.knapsack import Options
from fredi_jax.solvers.stage_a import allocate as _allocate

_ENVELOPE_SECONDS = 20

_log = logging.getLogger(__name__)


def difference(bound: float, objective: float) -> float:
    return 0.0 if bound == objective else bound - objective  # both can be −∞


def whole_caps(scenario: Scenario) -> np.ndarray:
    return whole(_allocate.link_caps(scenario))


def in_whole_events(network: Network) -> Network:
    """A fraction of an event is of no use to a threshold."""
    return dataclasses.replace(network, capacity=1.0 * whole(np.minimum(network.capacity, 1e15)))


def log_worth(scenario: Scenario, utility: np.ndarray) -> tuple[np.ndarray, float]:
    """ρ ln U at every capacity for ρ of mean 1, and a floor under every finite total.

    In place of ln 0 stands a penalty that puts any total below the floor. So if some UE must go
    without detections, the solvers still leave out as few as they can and serve the rest well.
    """
    weight = scenario.weight / scenario.weight.mean()
    worth = weight[:, None] * np.log(np.where(utility > 0, utility, 1))
    floor = float(worth.min(1).sum()) - 1
    return np.where(utility > 0, worth, floor - 1), floor


def fair(
    scenario: Scenario,
    network: Network,
    utility: np.ndarray,
    method: str,
    solver: str,
    effort: Effort,
) -> tuple[Search, dict[str, Any]]:
    """FREDI's two stages, and for "joint" the search that starts from them."""
    first = _allocate.stage_a(scenario, network, solver, effort)
    if first.choice is None:
        return first, {}
    worth, floor = log_worth(scenario, utility)
    options, each = Options.of(worth, whole_caps(scenario)), np.arange(network.ues)
    value = float(worth[each, whole(first.capacity)].sum())
    theorem = _theorem_bound(scenario, utility, first.bound)
    search = Search(first.choice, first.capacity, value, max(theorem, floor - 1))
    if method == "fredi":
        search.tighten(_joint.upper_bound(in_whole_events(network), options, effort))
    else:
        # The least capacity that gives the same detections.
        search.capacity = np.where(options.size <= whole(first.capacity)[:, None], options.size, 0).max(1)
        _joint.solve(in_whole_events(network), options, search, effort)

    scale = float(scenario.weight.mean())
    objective, bound = (
        scale * total if total > floor else -math.inf for total in (search.value, search.bound)
    )
    return search, {
        "status": _allocate.solved_status(first if method == "fredi" else search, effort),
        "objective": objective,
        "bound": max(bound, objective),
        "theorem_gap": max(difference(scale * theorem, objective), 0.0),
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
    network, options, search = (
        in_whole_events(network),
        Options.of(utility, whole_caps(scenario)),
        Search(),
    )
    scale = min(float(scenario.weight.mean()), 1)
    effort = dataclasses.replace(effort, tolerance=scale * effort.tolerance)
    _joint.solve(network, options, search, effort)
    if search.choice is None:
        return search, {}
    seconds = _ENVELOPE_SECONDS if effort.left == math.inf else effort.left
    envelope = jain_envelope(network, options, search, Effort(1e-7 * network.ues, seconds))
    if envelope is None and search.value > 0:
        _log.info("The Jain envelope was not proven in time. A longer time limit may settle it.")
    return search, {
        "status": _allocate.solved_status(search, effort),
        "objective": search.value,
        "bound": max(search.bound, search.value),
        "jain_envelope": envelope,
    }
