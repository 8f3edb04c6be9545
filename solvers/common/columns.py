"""Column generation (Dantzig–Wolfe): a plan is one set of UEs for each server.

Any prices π on the UEs prove

    optimum ≤ Σₙ πₙ + Σⱼ max over sets S of (what S is worth to server j − Σ of π over S).

The prices come from a linear programme over the sets found so far. A plan falls short of the bound
by what its sets fall short of their servers' best, so only sets near the best can improve a plan.
Branching over those finds it, or proves that there is none.
"""

import os

import numpy as np

from fredi_jax.solvers.common.best_sets import Columns, SetSearch, rank_in_server
from fredi_jax.solvers.common.demand import NOBODY, Demand, Valuation
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.highs import Answer, Model
from fredi_jax.solvers.common.network import Choice, Network, Search
from fredi_jax.solvers.common.prices import PriceBound

P = lambda k, d: float(os.environ.get(k, d))
_BOX = P("BOX", 0.01)
_SMOOTHING = P("SM", 0.5)
_NEW_A_SERVER = P("NEW", 8)
_FIRST_WIDTH, _MOST_BRANCHES = int(P("W", 16)), 200_000
_ROUNDS = 300
_NODES = 200
DEBUG = P("DEBUG", 0)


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
        self,
        network: Network,
        demand: Demand,
        valuation: Valuation,
        start: PriceBound,
        prices: np.ndarray,
    ) -> None:
        self.network, self.demand, self.valuation = network, demand, valuation
        self.bandwidth_price, self.priority = start.bandwidth_price, start.fractions.size
        self.prices, self.bound = prices, np.inf
        self.pool = Columns(np.empty(0, np.int64), np.empty((0, 1), np.int64), np.empty(0))
        self.best = np.zeros(network.servers)

    def _sets(self, prices: np.ndarray) -> SetSearch:
        return SetSearch(self.network, self.valuation, prices, self.bandwidth_price, self.priority)

    def _columns_of(self, choice: Choice) -> Columns:
        members, server = self.network.members(choice), np.arange(self.network.servers)
        sets = np.full((len(members), max(map(len, members))), NOBODY)
        for row, ues in zip(sets, members, strict=True):
            row[: len(ues)] = ues
        nobody = np.full((len(sets), 1), NOBODY)
        return Columns(server, sets, self.valuation.unions(sets, nobody, server, server))

    def generate(self, search: Search, effort: Effort) -> None:
        """Lower the bound of `search` until more sets would hardly move it."""
        assert search.choice is not None
        network, each = self.network, np.arange(self.network.ues)
        random = np.random.default_rng(0)
        master = _Partition(network)
        master.set(presolve="off", simplex_strategy=4)
        master.add(each[:, None], np.zeros(network.ues))
        master.add(each[:, None], np.zeros(network.ues), -1)
        self.pool = self._columns_of(search.choice)
        master.add_sets(self.pool)
        prices, width, relaxed, box = self.prices, _FIRST_WIDTH, -np.inf, _BOX
        for it in range(_ROUNDS):
            known = self.pool.best(prices, network.servers)
            if (found := self._sets(prices).above(known + 1e-10, width, effort)) is None:
                return
            columns, others = found
            best = np.maximum(columns.best(prices, network.servers), known)
            unsure = np.maximum(others - best, 0).sum()
            bound = float(prices.sum() + best.sum() + unsure)
            if bound < self.bound:
                self.prices, self.bound, self.best = prices, bound, best
                search.tighten(bound)
            enough = max(0.1 * effort.tolerance, 0.03 * (self.bound - search.value))
            if DEBUG:
                print(
                    it,
                    f"{effort.spent:.2f}",
                    width,
                    len(columns.server),
                    len(self.pool.server),
                    *(
                        f"{x / network.ues:.2e}"
                        for x in (
                            bound - search.value,
                            self.bound - search.value,
                            relaxed - search.value,
                            unsure,
                        )
                    ),
                )
            if search.settled(effort) or self.bound - relaxed < enough:
                return
            if unsure > max(0.3 * (self.bound - relaxed), enough / 2) or (
                it == 0 and unsure > enough
            ):
                if 4 * width * network.servers <= _MOST_BRANCHES:
                    width *= 4
                elif not len(columns.server):
                    return
            profit = columns.profit(prices)
            score = np.where(profit >= best[columns.server], 2, random.random(len(profit)))
            new = columns.take(rank_in_server(columns.server, score) < _NEW_A_SERVER)
            self.pool += new
            master.add_sets(new)
            edges = np.append(self.prices - box, -self.prices - box)
            master.highs.changeColsCost(len(edges), np.arange(len(edges)), edges)
            if not master.run(effort) or effort.over():
                return
            duals = np.array(master.highs.getSolution().row_dual)[: network.ues]
            relaxed = master.highs.getInfo().objective_function_value
            prices = _SMOOTHING * self.prices + (1 - _SMOOTHING) * duals

    def branch(self, width: int, search: Search, effort: Effort) -> None:
        """Branch over the `width` best sets of each server."""
        assert search.choice is not None
        network, prices = self.network, self.prices
        floor = self.best - (self.bound - search.value - effort.tolerance / 2)
        if (found := self._sets(prices).above(floor, max(4 * width, 256), effort)) is None:
            return
        columns, others = found
        profit = columns.profit(prices)
        best = np.maximum(columns.best(prices, network.servers), others)
        beyond = rank_in_server(columns.server, best[columns.server] * 0 + profit) >= width
        np.maximum.at(others, columns.server[beyond], profit[beyond])
        unseen = float(prices.sum() + best.sum() - (best - others).min())
        columns = self._columns_of(search.choice) + columns.take(~beyond)
        model, count = _Partition(network), len(columns.server)
        model.add_sets(columns)
        model.highs.changeColsIntegrality(count, np.arange(count), np.ones(count, np.uint8))
        model.set(mip_max_nodes=_NODES, objective_target=search.bound - effort.tolerance)

        model.set(**eval(os.environ.get("OPT", "{}")))

        def take(answer: Answer) -> None:
            search.tighten(max(answer.bound, unseen, search.value))
            if answer.taken is not None:
                chosen = columns.take(answer.taken)
                row, place = np.nonzero(chosen.sets != NOBODY)
                choice = np.sort(network.link(chosen.sets[row, place], chosen.server[row]))
                if network.fits(choice):
                    search.offer(choice, *self.demand.split(network, choice))

        a = model.branch(
            effort.to(effort.tolerance / 2), 1.0 * (np.arange(count) < network.servers), take
        )
        if DEBUG:
            print(
                "milp",
                count,
                (a.bound - search.value) / network.ues,
                (unseen - search.value) / network.ues,
            )
