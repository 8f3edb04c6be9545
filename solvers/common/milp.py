"""A maximising HiGHS model over binary columns that each put one UE on one link."""

import math
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from fredi_jax.solvers.common.network import FULL, Effort, Network

_Status = highspy.HighsModelStatus
_INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
_STOPPED = (_Status.kTimeLimit, _Status.kObjectiveTarget, _Status.kSolutionLimit)


@dataclass(frozen=True)
class Answer:
    """The binary columns at 1 (None if nothing was found), and the proven bound."""

    taken: Int[np.ndarray, " ue"] | None
    bound: float


class AssociationModel:
    """Each UE takes one of its columns, within the bandwidth of every server.

    Column i uses the link `links[i]` and is worth `values[i]`. With `optional`, a UE may take none.
    """

    def __init__(
        self, network: Network, links: np.ndarray, values: np.ndarray, *, optional: bool = False
    ) -> None:
        self.network, self.links = network, links
        self.highs = highspy.Highs()
        self.highs.silent()
        self.highs.HandleUserInterrupt = True
        self.highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.set(mip_rel_gap=0.0, mip_feasibility_tolerance=1e-8)
        columns = self.add_columns(values, 0, 1, whole=True)
        self.add_rows(network.ue[links], columns, 1, np.ones(network.ues), lower=1 - optional)
        self.add_rows(
            network.server[links], columns, network.share[links], np.ones(network.servers)
        )

    def set(self, **options: Any) -> None:
        for name, value in options.items():
            if self.highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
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
        count = len(upper)
        matrix = sparse.csr_array(
            (np.full(len(rows), entries, float), (rows, columns)), (count, self.highs.getNumCol())
        )
        starts, lowers = matrix.indptr[:-1], np.full(count, lower, float)
        self.highs.addRows(count, lowers, upper, matrix.nnz, starts, matrix.indices, matrix.data)

    def solve(self, effort: Effort, start: np.ndarray | None = None) -> Answer:
        """Branch and cut, from the values `start` of all columns if they are given."""
        while True:
            self.set(mip_abs_gap=effort.tolerance, time_limit=effort.left)
            if start is not None:
                self.highs.setSolution(len(start), np.arange(len(start)), start)
            answer = self._run()
            if answer.taken is None or not self._forbid_overdraft(answer.taken):
                return answer

    def _run(self) -> Answer:
        thread = self.highs.startSolve()  # in a thread, so that Ctrl-C is heard
        try:
            thread.join()
        except KeyboardInterrupt:
            self.highs.cancelSolve()
            self.highs.wait()
            raise
        status, info = self.highs.getModelStatus(), self.highs.getInfo()
        if status in _INFEASIBLE:
            return Answer(None, -math.inf)
        if status != _Status.kOptimal and status not in _STOPPED:
            raise RuntimeError(f"HiGHS failed: {self.highs.modelStatusToString(status)}.")
        # Stopped before its first relaxation, HiGHS has proved nothing.
        proved = info.mip_node_count >= 0 and math.isfinite(info.mip_dual_bound)
        bound = info.mip_dual_bound if proved else math.inf
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Answer(None, bound)
        values = np.array(self.highs.getSolution().col_value)[: len(self.links)]
        return Answer(np.flatnonzero(values > 0.5), bound)

    def _forbid_overdraft(self, taken: np.ndarray) -> bool:
        """Cut off a set of links that fits its server only within HiGHS's tolerance."""
        links = self.links[taken]
        used = self.network.bandwidth_used(links)
        if used.max() <= FULL:
            return False
        crowd = links[self.network.server[links] == used.argmax()]
        columns = np.flatnonzero(np.isin(self.links, crowd))
        self.add_rows(np.zeros_like(columns), columns, 1, np.array([len(crowd) - 1.0]))
        return True
