"""The planning methods, on each UE's utility at every capacity."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from fredi_jax._search.question.capacity import whole
from fredi_jax.solvers._allocate import stage_a
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers.common.effort import Effort, difference
from fredi_jax.solvers.common.network import Incumbent
from fredi_jax.solvers.joint import search as _joint
from fredi_jax.solvers.joint.envelope import jain_envelope
from fredi_jax.solvers.joint.knapsack import Options

Utility = Float[np.ndarray, "ue capacity"]

# The envelope is an extra. It gets this long, or a quarter of what a time limit leaves.
_ENVELOPE_SECONDS = 5
# How far the penalty lies below the lowest total without one: far more than any rounding.
_PENALTY_MARGIN = 2

_log = logging.getLogger(__name__)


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
    def of(cls, weight: np.ndarray, utility: Utility) -> "LogWorth":
        mean_weight = float(weight.mean())
        finite = weight[:, None] / mean_weight * np.log(np.where(utility > 0, utility, 1))
        penalty = float(finite.min(1).sum()) - _PENALTY_MARGIN
        return cls(np.where(utility > 0, finite, penalty), penalty, mean_weight)

    def objective(self, total: float) -> float:
        """Σ ρ ln U for a total of the table's entries: −∞ if one of them is the penalty."""
        penalised = total <= self.penalty + _PENALTY_MARGIN / 2
        return -math.inf if penalised else self.mean_weight * total

    def total(self, capacity: np.ndarray) -> float:
        return float(self.table[np.arange(len(capacity)), whole(capacity)].sum())

    def figures(self, found: Incumbent, theorem: float) -> dict[str, float]:
        objective = self.objective(found.value)
        return {
            "objective": objective,
            "bound": max(self.objective(found.bound), objective),
            "theorem_gap": max(difference(self.mean_weight * theorem, objective), 0.0),
        }


def _fredi(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    worth = LogWorth.of(problem.weight, utility)
    options = Options.of(worth.table, whole(problem.cap))
    # The bound comes first, as Stage A may use all the time that is left.
    bound = _joint.upper_bound(problem.in_whole_events, options, effort.within(effort.left / 4))
    first = stage_a(problem, effort)
    if first.choice is None:
        return Solution(first)
    theorem = _theorem_bound(problem, utility, first.bound)
    bound = min(bound, max(theorem, worth.penalty))
    found = Incumbent(first.choice, first.capacity, worth.total(first.capacity), bound)
    return Solution(found, first.settled(effort), worth.figures(found, theorem))


def _jointly(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    first = stage_a(
        problem, replace(effort, start_only=not problem.network.is_small(effort.tuning))
    )
    if first.choice is None:
        return Solution(first)
    worth = LogWorth.of(problem.weight, utility)
    options = Options.of(worth.table, whole(problem.cap))
    # The least capacity for the same detections.
    enough = np.where(options.size <= whole(first.capacity)[:, None], options.size, 0).max(1)
    theorem = _theorem_bound(problem, utility, first.bound)
    found = Incumbent(first.choice, enough, worth.total(enough), max(theorem, worth.penalty))
    effort.monitor.follow("joint", found, worth.objective)
    _joint.solve(problem.in_whole_events, options, found, effort)
    return Solution(found, found.settled(effort), worth.figures(found, theorem))


def _theorem_bound(problem: Problem, utility: Utility, stage_a_bound: float) -> float:
    """Theorem 1: no UE gets more than its best utility per event times its capacity R.

    So Σ ρ ln U is at most Stage A's bound on Σ ρ ln R, plus Σ ρ ln(best utility per event). That
    ratio is read off the curves, so the bound also holds on guarded and rescaled ones.
    """
    if utility[:, 0].any():
        return math.inf
    per_event = (utility[:, 1:] / np.arange(1, utility.shape[1])).max(1)
    with np.errstate(divide="ignore"):
        return stage_a_bound + float(problem.weight @ np.log(per_event) / problem.weight.mean())


def _total_utility(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """Weights play no part, but the gap is still over Σ ρ."""
    network, options = problem.in_whole_events, Options.of(utility, whole(problem.cap))
    found, effort = Incumbent(), effort.to(min(float(problem.weight.mean()), 1) * effort.tolerance)
    effort.monitor.follow("sum-utility", found, float)
    _joint.solve(network, options, found, effort)
    if found.choice is None:
        return Solution(found)
    effort.monitor.follow("Jain envelope", found, float)
    extra = effort.within(_ENVELOPE_SECONDS if effort.left == math.inf else effort.left / 4)
    envelope = jain_envelope(network, options, found, extra.to(1e-7 * network.ues))
    if envelope is None and found.value > 0 and not effort.monitor.interrupted:
        _log.info("The Jain envelope was not proven in time. A longer time limit may settle it.")
    figures = {"objective": found.value, "bound": max(found.bound, found.value)}
    return Solution(found, found.settled(effort), figures | {"jain_envelope": envelope})


@dataclass(frozen=True)
class Method:
    """A way to plan.

    Attributes:
        summary: a few words for a listing.
        solve: finds links and capacities, given each UE's utility at every capacity.
        has_stage_a: whether it uses the `solver`.
        reads_curves: whether its capacities depend on the traces. Under `confidence` it then sees
            only a forecast from the events that are not tested.
        sums: whether its objective is Σ U, under which a UE may go without capacity.
    """

    summary: str
    solve: Callable[[Problem, Utility, Effort], Solution]
    has_stage_a: bool = False
    reads_curves: bool = False
    sums: bool = False


METHODS = {
    "fredi": Method("the paper's two stages", _fredi, has_stage_a=True),
    "joint": Method("the best fair plan", _jointly, has_stage_a=True, reads_curves=True),
    "sum-utility": Method("the highest total", _total_utility, reads_curves=True, sums=True),
}
