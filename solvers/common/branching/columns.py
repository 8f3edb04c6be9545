"""Column generation (Dantzig–Wolfe): a plan is one set of UEs for each server.

Any prices π on the UEs prove

    optimum ≤ Σₙ πₙ + Σⱼ max over sets S of (what S is worth to server j − Σ of π over S).

The prices come from a linear programme over the sets found so far. A plan falls short of the bound
by what its sets fall short of their servers' best, so only sets near the best can improve a plan.
Branching over those finds it, or proves that there is none.
"""

import numpy as np

from fredi_jax.solvers.common.branching.best_sets import ServerSets, SetSearch, rank_in_server
from fredi_jax.solvers.common.demand import NOBODY, Demand, Valuation
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native.highs import MilpResult, Model
from fredi_jax.solvers.common.network import Choice, Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound
from fredi_jax.solvers.common.tuning import Columns

_PRIMAL_SIMPLEX = 4  # HiGHS's name for it; new columns leave the last solution feasible


class _Partition(Model):
    """Each UE is in one of the chosen sets, and each server has at most one."""

    def __init__(self, network: Network) -> None:
        super().__init__()
        self.ues, nothing = network.ues, np.empty(0, np.int64)
        self.add_rows(nothing, nothing, 1, np.ones(network.ues), lower=1)
        self.add_rows(nothing, nothing, 1, np.ones(network.servers))

    def add(self, rows: np.ndarray, values: np.ndarray, entry: float = 1) -> None:
        """Add a column for each line of `rows`."""
        filled, count = rows != NOBODY, len(rows)
        starts = filled.sum(1).cumsum() - filled.sum(1)
        entries = np.full(filled.sum(), entry, float)
        limits = np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, values, *limits, len(entries), starts, rows[filled], entries)

    def add_sets(self, columns: ServerSets) -> None:
        self.add(np.column_stack([columns.sets, self.ues + columns.server]), columns.value)


def fits_memory(network: Network, valuation: Valuation, tuning: Columns) -> bool:
    """Whether the search for sets can hold its tables."""
    depth = max(np.bincount(network.server).max(), tuning.first_width)
    return bool(depth * valuation.start.size <= tuning.most_cells)


class ColumnGeneration:
    """The sets found so far, and the prices that gave the lowest bound."""

    def __init__(
        self,
        network: Network,
        demand: Demand,
        valuation: Valuation,
        start: PriceBound,
        tuning: Columns,
    ) -> None:
        self.network, self.demand, self.valuation = network, demand, valuation
        self.tuning = tuning
        self.bandwidth_price, self.priority = start.bandwidth_price, start.fractions.size
        self.prices, self.bound = start.ue_price, np.inf
        self.best = np.zeros(network.servers)  # each server's highest profit at those prices
        self.width, self.widest = tuning.first_width, tuning.most_cells // valuation.start.size
        self.relaxed = -np.inf  # the master's value, which more sets can only raise
        self.pool = ServerSets(np.empty(0, np.int64), np.empty((0, 1), np.int64), np.empty(0))
        self.master, each = _Partition(network), np.arange(network.ues)
        self.master.set(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX)
        for sign in (1, -1):  # the walls of the box
            self.master.add(each[:, None], np.zeros(network.ues), sign)

    def _sets(self, prices: np.ndarray) -> SetSearch:
        return SetSearch(self.network, self.valuation, prices, self.bandwidth_price, self.priority)

    def _columns_of(self, choice: Choice) -> ServerSets:
        members, server = self.network.members(choice), np.arange(self.network.servers)
        sets = np.full((len(members), max(map(len, members))), NOBODY)
        for row, ues in zip(sets, members, strict=True):
            row[: len(ues)] = ues
        nobody = np.full((len(sets), 1), NOBODY)
        return ServerSets(server, sets, self.valuation.unions(sets, nobody, server, server))

    def _learn(self, columns: ServerSets) -> None:
        self.pool += columns
        self.master.add_sets(columns)

    def generate(self, widest: int, incumbent: Incumbent, effort: Effort) -> bool:
        """Lower the bound of `incumbent`, following at most `widest` branches for each server.

        Returns whether it got so far that more sets would hardly move it.
        """
        assert incumbent.choice is not None
        random, prices = np.random.default_rng(widest), self.prices
        self._learn(self._columns_of(incumbent.choice))
        for _ in range(self.tuning.iterations):
            # The bound need be no more exact than a small part of the gap, or of the tolerance.
            enough = max(0.1 * effort.tolerance, 0.03 * (incumbent.bound - incumbent.value))
            if incumbent.settled(effort) or self.bound - self.relaxed < enough:
                return True
            known = self.pool.best(prices, self.network.servers)
            if (found := self._sets(prices).above(known + 1e-10, self.width, effort)) is None:
                return False
            columns, others = found
            best = np.maximum(columns.best(prices, self.network.servers), known)
            unsure = np.maximum(others - best, 0).sum()  # what the branches not followed may hold
            if (bound := float(prices.sum() + best.sum() + unsure)) < self.bound:
                self.prices, self.bound, self.best = prices, bound, best
                incumbent.tighten(bound)
            if unsure > max(0.3 * (self.bound - max(self.relaxed, incumbent.value)), enough / 2):
                if 4 * self.width > min(widest, self.widest):
                    return False
                self.width *= 4
            # Each server's best set, and a random few of its others, which differ more.
            on_top = columns.profit(prices) >= best[columns.server]
            order = rank_in_server(columns.server, on_top + random.random(len(on_top)))
            self._learn(columns.take(order < self.tuning.new_sets))
            if (duals := self._master_prices(effort)) is None:
                return False
            prices = self.tuning.smoothing * self.prices + (1 - self.tuning.smoothing) * duals
        return True

    def _master_prices(self, effort: Effort) -> np.ndarray | None:
        walls = np.append(self.prices - self.tuning.box, -self.prices - self.tuning.box)
        self.master.highs.changeColsCost(len(walls), np.arange(len(walls)), walls)
        if not self.master.run(effort) or effort.over():
            return None
        self.relaxed = self.master.highs.getInfo().objective_function_value
        return np.array(self.master.highs.getSolution().row_dual)[: self.network.ues]

    def branch(self, width: int, incumbent: Incumbent, effort: Effort) -> None:
        """Branch over the `width` best sets of each server."""
        assert incumbent.choice is not None
        network, prices = self.network, self.prices
        floor = self.best - (self.bound - incumbent.value - effort.tolerance / 2)
        followed = min(max(4 * width, self.width, 256), self.widest)
        if (found := self._sets(prices).above(floor, followed, effort)) is None:
            return
        columns, others = found
        profit = columns.profit(prices)
        best = np.maximum(columns.best(prices, network.servers), others).clip(0)
        beyond = rank_in_server(columns.server, profit) >= width
        np.maximum.at(others, columns.server[beyond], profit[beyond])
        # The most that a plan is worth if any of its servers has a set that the model lacks.
        unseen = float(prices.sum() + best.sum() - (best - others).min())
        columns = self._columns_of(incumbent.choice) + columns.take(~beyond)
        model, count = _Partition(network), len(columns.server)
        model.add_sets(columns)
        model.highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        model.set(mip_max_nodes=self.tuning.nodes_a_set * width)
        model.set(objective_target=incumbent.bound - effort.tolerance)

        def take(answer: MilpResult) -> None:
            incumbent.tighten(max(answer.bound, unseen, incumbent.value))
            if answer.taken is not None:
                chosen = columns.take(answer.taken)
                row, place = np.nonzero(chosen.sets != NOBODY)
                choice = np.sort(network.link(chosen.sets[row, place], chosen.server[row]))
                if network.fits(choice):
                    incumbent.offer(choice, *self.demand.split(network, choice))

        start = 1.0 * (np.arange(count) < network.servers)
        model.branch(effort.to(effort.tolerance / 2), start, take)
