"""A maximising HiGHS model that reports as it runs, can be stopped, and runs beside others."""

import collections
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native import worker

# HiGHS usually stops within milliseconds. What it has found is known already if it does not.
_PATIENCE_SECONDS = 0.3


@dataclass(frozen=True)
class MilpResult:
    """The whole columns that are not 0 (None without a solution), and the proven bound."""

    taken: Int[np.ndarray, " column"] | None
    bound: float


class Model:
    """Columns and rows are added in batches. After a run that ran out of effort, it is spent."""

    def __init__(self) -> None:
        import highspy  # most networks are solved without it

        self.highspy, self.highs = highspy, highspy.Highs()
        self.highs.silent()
        self.highs.HandleUserInterrupt = True
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.set(mip_rel_gap=0.0, mip_feasibility_tolerance=1e-8)

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != self.highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused the option {name} = {value}.")

    def add_columns(
        self, values: np.ndarray, lower: Any, upper: Any, *, whole: bool = False
    ) -> Int[np.ndarray, " column"]:
        count = len(values)
        columns = self.highs.getNumCol() + np.arange(count)
        self.highs.addVars(count, np.full(count, lower, float), np.full(count, upper, float))
        self.highs.changeColsCost(count, columns, values)
        self.highs.changeColsIntegrality(count, columns, np.full(count, whole, np.uint8))
        return columns

    def add_rows(
        self,
        rows: np.ndarray,
        columns: np.ndarray,
        entries: Any,
        upper: Float[np.ndarray, " row"],
        lower: float = -math.inf,
    ) -> None:
        """Add `lower` ≤ A x ≤ `upper`, with A given by its entries. New rows count from 0."""
        count, order = len(upper), np.lexsort((columns, rows))
        starts = np.searchsorted(rows[order], np.arange(count))
        values, lowers = np.full(len(rows), entries, float)[order], np.full(count, lower, float)
        self.highs.addRows(count, lowers, upper, len(rows), starts, columns[order], values)

    def run(self, effort: Effort, poll: Callable[[], object] = lambda: None) -> bool:
        """Solve, calling `poll` now and then. Returns whether HiGHS ended and may be read."""

        def solve() -> None:
            # Not `startSolve`, whose lock is shared by all models of a process.
            self.highs.run()
            # Or Windows can hang at the thread's end.
            self.highspy.Highs.resetThreadScheduler(False)

        return worker.run(
            solve, self.highs.cancelSolve, effort, patience=_PATIENCE_SECONDS, poll=poll
        )

    def branch(
        self, effort: Effort, start: np.ndarray | None, found: Callable[[MilpResult], object]
    ) -> MilpResult:
        """Branch and cut, from the values `start` of all columns if they are given.

        `found` gets every better solution and the bound as they come, and the final answer.
        """
        solutions: collections.deque[np.ndarray] = collections.deque()
        latest = MilpResult(None, math.inf)

        def note_solution(event: Any) -> None:
            solutions.append(_taken(event.data_out.mip_solution))

        def note_bound(event: Any) -> None:
            nonlocal latest
            latest = MilpResult(None, _proven(event.data_out.mip_dual_bound))

        def poll() -> None:
            while solutions:
                found(MilpResult(solutions.popleft(), math.inf))
            found(latest)

        self.set(mip_abs_gap=effort.tolerance, time_limit=effort.left)
        if start is not None:
            self.highs.setSolution(len(start), np.arange(len(start)), start)
        self.highs.cbMipImprovingSolution.subscribe(note_solution)
        self.highs.cbMipInterrupt.subscribe(note_bound)
        ended = self.run(effort, poll)
        poll()
        if not ended:
            return latest
        self.highs.cbMipImprovingSolution.unsubscribe(note_solution)
        self.highs.cbMipInterrupt.unsubscribe(note_bound)
        answer = self._final_answer()
        found(answer)
        return answer

    def _final_answer(self) -> MilpResult:
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        known = self.highspy.HighsModelStatus
        if status in (known.kInfeasible, known.kUnboundedOrInfeasible):
            return MilpResult(None, -math.inf)
        limits = known.kTimeLimit, known.kObjectiveTarget, known.kSolutionLimit, known.kInterrupt
        if status != known.kOptimal and status not in limits:
            raise RuntimeError(f"HiGHS failed: {self.highs.modelStatusToString(status)}.")
        # Stopped before its first relaxation, HiGHS has proved nothing.
        bound = _proven(info.mip_dual_bound) if info.mip_node_count >= 0 else math.inf
        if info.primal_solution_status != self.highspy.kSolutionStatusFeasible:
            return MilpResult(None, bound)
        return MilpResult(_taken(self.highs.getSolution().col_value), bound)


def _taken(values: Any) -> np.ndarray:
    return np.flatnonzero(np.asarray(values) > 0.5)


def _proven(bound: float) -> float:
    return bound if math.isfinite(bound) else math.inf
