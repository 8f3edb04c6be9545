"""Column generation (Dantzig–Wolfe): a plan is one set of UEs for each server.

Any prices π on the UEs prove

    optimum ≤ Σₙ πₙ + Σⱼ max over sets S of (what S is worth to server j − Σ of π over S).

The prices come from a linear programme over the sets found so far. A plan falls short of the bound
by what its sets fall short of their servers' best, so only sets near the best can improve a plan.
Branching over those finds it, or proves that there is none.
"""

import numpy as np

from fredi_jax.solvers.common.branching.best_sets import Columns, SetSearch, rank_in_server
from fredi_jax.solvers.common.demand import NOBODY, Demand, Valuation
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native.highs import Answer, Model
from fredi_jax.solvers.common.network import Choice, Network, Search
from fredi_jax.solvers.common.pricing.prices import PriceBound

# The master's prices may leave the best ones so far by this much, and the next prices lie halfway
# between the two. Without both, they swing and take ten times the rounds.
_BOX, _SMOOTHING = 0.01, 0.5
_NEW_A_SERVER = 8  # sets that join the master in one round
_FIRST_WIDTH = 16
# A limit on memory: the cells of the tables that one search for sets holds, at 8 bytes each.
_MOST_CELLS = 30_000_000
_ROUNDS = 300
_PRIMAL_SIMPLEX = 4  # HiGHS's name for it; new columns leave the last solution feasible
# The nodes of one branching, for each set that a server may choose from.
_NODES_A_SET = 4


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
        starts, entries = (
            filled.sum(1).cumsum() - filled.sum(1),
            np.full(filled.sum(), entry, float),
        )
        limits = np.zeros(count), np.full(count, np.inf)
        self.highs.addCols(count, values, *limits, len(entries), starts, rows[filled], entries)

    def add_sets(self, columns: Columns) -> None:
        self.add(np.column_stack([columns.sets, self.ues + columns.server]), columns.value)


class ColumnGeneration:
    """The sets found so far, and the prices that gave the lowest bound."""

    def __init__(
        self, network: Network, demand: Demand, valuation: Valuation, start: PriceBound
    ) -> None:
        self.network, self.demand, self.valuation = network, demand, valuation
        self.bandwidth_price, self.priority = start.bandwidth_price, start.fractions.size
        self.prices, self.bound = start.ue_price, np.inf
        self.best = np.zeros(network.servers)  # each server's highest profit at those prices
        self.width, self.widest = _FIRST_WIDTH, _MOST_CELLS // valuation.start.size
        self.relaxed = -np.inf  # the master's value, which more sets can only raise
        self.pool = Columns(np.empty(0, np.int64), np.empty((0, 1), np.int64), np.empty(0))
        self.master, each = _Partition(network), np.arange(network.ues)
        self.master.set(presolve="off", simplex_strategy=_PRIMAL_SIMPLEX)
        for sign in (1, -1):  # the walls of the box
            self.master.add(each[:, None], np.zeros(network.ues), sign)

    @classmethod
    def of(
        cls, network: Network, demand: Demand, valuation: Valuation, start: PriceBound
    ) -> "ColumnGeneration | None":
        """None if the search for sets would take too much memory."""
        depth = max(np.bincount(network.server).max(), _FIRST_WIDTH)
        fits = depth * valuation.start.size <= _MOST_CELLS
        return cls(network, demand, valuation, start) if fits else None

    def _sets(self, prices: np.ndarray) -> SetSearch:
        return SetSearch(self.network, self.valuation, prices, self.bandwidth_price, self.priority)

    def _columns_of(self, choice: Choice) -> Columns:
        members, server = self.network.members(choice), np.arange(self.network.servers)
        sets = np.full((len(members), max(map(len, members))), NOBODY)
        for row, ues in zip(sets, members, strict=True):
            row[: len(ues)] = ues
        nobody = np.full((len(sets), 1), NOBODY)
        return Columns(server, sets, self.valuation.unions(sets, nobody, server, server))

    def _learn(self, columns: Columns) -> None:
        self.pool += columns
        self.master.add_sets(columns)

    def generate(self, widest: int, search: Search, effort: Effort) -> bool:
        """Lower the bound of `search`, following at most `widest` branches for each server.

        Returns whether it got so far that more sets would hardly move it.
        """
        assert search.choice is not None
        random, prices = np.random.default_rng(widest), self.prices
        self._learn(self._columns_of(search.choice))
        for _ in range(_ROUNDS):
            # The bound need be no more exact than a small part of the gap, or of the tolerance.
            enough = max(0.1 * effort.tolerance, 0.03 * (search.bound - search.value))
            if search.settled(effort) or self.bound - self.relaxed < enough:
                return True
            known = self.pool.best(prices, self.network.servers)
            if (found := self._sets(prices).above(known + 1e-10, self.width, effort)) is None:
                return False
            columns, others = found
            best = np.maximum(columns.best(prices, self.network.servers), known)
            unsure = np.maximum(others - best, 0).sum()  # what the branches not followed may hold
            if (bound := float(prices.sum() + best.sum() + unsure)) < self.bound:
                self.prices, self.bound, self.best = prices, bound, best
                search.tighten(bound)
            if unsure > max(0.3 * (self.bound - max(self.relaxed, search.value)), enough / 2):
                if 4 * self.width > min(widest, self.widest):
                    return False
                self.width *= 4
            # Each server's best set, and a random few of its others, which differ more.
            on_top = columns.profit(prices) >= best[columns.server]
            order = rank_in_server(columns.server, on_top + random.random(len(on_top)))
            self._learn(columns.take(order < _NEW_A_SERVER))
            if (duals := self._master_prices(effort)) is None:
                return False
            prices = _SMOOTHING * self.prices + (1 - _SMOOTHING) * duals
        return True

    def _master_prices(self, effort: Effort) -> np.ndarray | None:
        walls = np.append(self.prices - _BOX, -self.prices - _BOX)
        self.master.highs.changeColsCost(len(walls), np.arange(len(walls)), walls)
        if not self.master.run(effort) or effort.over():
            return None
        self.relaxed = self.master.highs.getInfo().objective_function_value
        return np.array(self.master.highs.getSolution().row_dual)[: self.network.ues]

    def branch(self, width: int, search: Search, effort: Effort) -> None:
        """Branch over the `width` best sets of each server."""
        assert search.choice is not None
        network, prices = self.network, self.prices
        floor = self.best - (self.bound - search.value - effort.tolerance / 2)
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
        columns = self._columns_of(search.choice) + columns.take(~beyond)
        model, count = _Partition(network), len(columns.server)
        model.add_sets(columns)
        model.highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        model.set(mip_max_nodes=_NODES_A_SET * width)
        model.set(objective_target=search.bound - effort.tolerance)

        def take(answer: Answer) -> None:
            search.tighten(max(answer.bound, unseen, search.value))
            if answer.taken is not None:
                chosen = columns.take(answer.taken)
                row, place = np.nonzero(chosen.sets != NOBODY)
                choice = np.sort(network.link(chosen.sets[row, place], chosen.server[row]))
                if network.fits(choice):
                    search.offer(choice, *self.demand.split(network, choice))

        start = 1.0 * (np.arange(count) < network.servers)
        model.branch(effort.to(effort.tolerance / 2), start, take)
