"""The MILP over binary columns that each put one UE on one link."""

from collections.abc import Callable

import numpy as np

from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native.highs import MilpResult, Model
from fredi_jax.solvers.common.network import FULL, Network


class AssociationModel(Model):
    """Each UE takes one of its columns, within the bandwidth of every server.

    Column i uses the link `links[i]` and is worth `values[i]`. With `optional`, a UE may take none.
    """

    def __init__(
        self, network: Network, links: np.ndarray, values: np.ndarray, *, optional: bool = False
    ) -> None:
        super().__init__()
        self.network, self.links = network, links
        columns = self.add_columns(values, 0, 1, whole=True)
        self.add_rows(network.ue[links], columns, 1, np.ones(network.ues), lower=1 - optional)
        self.add_rows(
            network.server[links], columns, network.share[links], np.ones(network.servers)
        )

    def solve(
        self,
        effort: Effort,
        start: np.ndarray | None = None,
        found: Callable[[MilpResult], object] = lambda answer: None,
    ) -> MilpResult:
        """As `branch`, but an answer holds only columns of links, and they fit exactly."""
        while True:
            answer = self.branch(effort, start, lambda answer: found(self._fitting(answer)))
            fitting = self._fitting(answer)
            if answer.taken is None or fitting.taken is not None or effort.over():
                return fitting
            self._forbid_violation(self.links[answer.taken[answer.taken < len(self.links)]])

    def _fitting(self, answer: MilpResult) -> MilpResult:
        if answer.taken is None:
            return answer
        taken = answer.taken[answer.taken < len(self.links)]
        return MilpResult(taken if self.network.fits(self.links[taken]) else None, answer.bound)

    def _forbid_violation(self, links: np.ndarray) -> None:
        """Cut off a set of links that fits its server only within HiGHS's tolerance."""
        full = np.argmax(self.network.bandwidth_used(links) > FULL)
        crowd = links[self.network.server[links] == full]
        columns = np.flatnonzero(np.isin(self.links, crowd))
        self.add_rows(np.zeros_like(columns), columns, 1, np.array([len(crowd) - 1.0]))
