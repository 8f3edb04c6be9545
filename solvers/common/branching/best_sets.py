"""Each server's most profitable sets of UEs, when every UE has a price.

Branch and bound takes or leaves one link after another, for all servers in the same arrays.
"""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.demand import NOBODY, Sets, Valuation
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL, Network

PerServer = Float[np.ndarray, " server"]


@dataclass(frozen=True)
class ServerSets:
    """Sets of UEs that fit a server's bandwidth, with what they are worth there."""

    server: Int[np.ndarray, " set"]
    sets: Sets
    value: Float[np.ndarray, " set"]

    def profit(self, prices: Float[np.ndarray, " ue"]) -> Float[np.ndarray, " set"]:
        return self.value - np.append(prices, 0)[self.sets].sum(1)

    def best(self, prices: Float[np.ndarray, " ue"], servers: int) -> PerServer:
        """Each server's highest profit. Serving nobody has a profit of 0."""
        best = np.zeros(servers)
        np.maximum.at(best, self.server, self.profit(prices))
        return best

    def take(self, rows: np.ndarray) -> "ServerSets":
        return ServerSets(self.server[rows], self.sets[rows], self.value[rows])

    def __add__(self, other: "ServerSets") -> "ServerSets":
        ours, theirs = self.sets.shape, other.sets.shape
        sets = np.full((ours[0] + theirs[0], max(ours[1], theirs[1])), NOBODY)
        sets[: ours[0], : ours[1]], sets[ours[0] :, : theirs[1]] = self.sets, other.sets
        return ServerSets(
            np.append(self.server, other.server), sets, np.append(self.value, other.value)
        )


def rank_in_server(server: np.ndarray, score: np.ndarray) -> Int[np.ndarray, " row"]:
    """Each row's place among those of its server, from 0 for the highest score."""
    order = np.lexsort((-score, server))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(server[order], server[order])
    return rank


class SetSearch:
    """The search at one price for each UE. `bandwidth_price` only sharpens its pruning."""

    def __init__(
        self,
        network: Network,
        valuation: Valuation,
        prices: Float[np.ndarray, " ue"],
        bandwidth_price: PerServer,
        priority: Float[np.ndarray, " link"],
    ) -> None:
        self.network, self.valuation = network, valuation
        self.prices, self.bandwidth_price = prices, bandwidth_price
        self.cost = prices[network.ue] + bandwidth_price[network.server] * network.share
        rank = rank_in_server(network.server, priority)
        self.links = np.full((rank.max() + 1, network.servers), NOBODY)
        self.links[rank, network.server] = np.arange(len(rank))

    def _look_ahead(self, effort: Effort) -> tuple[np.ndarray, np.ndarray] | None:
        """The best that a server's later links can add, without and with the one at each depth."""
        shape = (len(self.links), *self.valuation.start.shape)
        leaving, taking = np.empty(shape), np.full(shape, -np.inf)
        ahead = self.valuation.start + self.bandwidth_price[:, None]
        for depth in reversed(range(len(self.links))):
            if effort.over():
                return None
            server = np.flatnonzero(self.links[depth] != NOBODY)
            leaving[depth] = ahead
            taking[depth, server] = self._add(ahead[server], self.links[depth, server])
            ahead = np.maximum(ahead, taking[depth])
        return leaving, taking

    def _add(self, tables: np.ndarray, links: np.ndarray) -> np.ndarray:
        return self.valuation.add(tables, links) - self.cost[links, None]

    def above(
        self, floor: PerServer, width: int, effort: Effort
    ) -> tuple[ServerSets, PerServer] | None:
        """Sets with a profit above `floor`, and the most that any other set can have.

        Only the `width` most promising branches of a server are followed. None if time ran out.
        """
        if (ahead := self._look_ahead(effort)) is None:
            return None
        network, join, (leaving, taking) = self.network, self.valuation.join, ahead
        server, others = np.arange(network.servers), floor.copy()
        tables, used = np.zeros(self.valuation.start.shape), np.zeros(network.servers)
        taken = np.zeros((network.servers, len(self.links)), bool)
        for depth, links in enumerate(self.links):
            if effort.over():
                return None
            leave = join(tables, leaving[depth, server])
            take = join(tables, taking[depth, server])
            take[used + network.share[links[server]] > FULL] = -np.inf
            bound, owner = np.append(leave, take), np.tile(server, 2)
            branch = np.flatnonzero(bound > others[owner])
            if len(branch) > width and np.bincount(owner[branch]).max() > width:
                beyond = rank_in_server(owner[branch], bound[branch]) >= width
                np.maximum.at(others, owner[branch[beyond]], bound[branch[beyond]])
                branch = branch[~beyond]
            took = slice(np.searchsorted(branch, len(server)), None)
            parent = branch % max(len(server), 1)
            server, tables = server[parent], tables[parent]
            used, taken = used[parent], taken[parent]
            tables[took] = self._add(tables[took], links[server[took]])
            used[took] += network.share[links[server[took]]]
            taken[took, depth] = True

        row, depths = np.nonzero(taken)
        sets = np.full((len(server), taken.sum(1).max(initial=1)), NOBODY)
        place = np.arange(len(row)) - np.searchsorted(row, row)
        sets[row, place] = network.ue[self.links[depths, server[row]]]
        paid = np.append(self.prices, 0)[sets].sum(1) + self.bandwidth_price[server] * used
        joined = join(tables, self.valuation.start[server]) + paid
        columns = ServerSets(server, sets, self.valuation.exact(server, sets, joined))
        return columns.take((columns.profit(self.prices) > floor[server]) & taken.any(1)), others
