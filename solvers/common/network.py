"""What every solver sees of a scenario, and what it answers."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.tuning import Tuning

# For each UE, the index of the link it uses.
Choice = Int[np.ndarray, " ue"]

# Rounding in a sum of bandwidth shares is no violation.
FULL = 1 + 1e-12


@dataclass(frozen=True)
class Network:
    """The links that a UE may choose from, sorted by UE and then server. Every UE has at least one.

    A link's bandwidth is a share of its server's, so the solvers never see hertz.
    """

    ue: Int[np.ndarray, " link"]
    server: Int[np.ndarray, " link"]
    bandwidth_hz: Float[np.ndarray, " link"]
    share: Float[np.ndarray, " link"]
    capacity: Float[np.ndarray, " server"]

    def take(self, kept: Bool[np.ndarray, " ue"]) -> "Network":
        """The network of some of the UEs."""
        links = kept[self.ue]
        ue, server = (kept.cumsum() - 1)[self.ue[links]], self.server[links]
        return Network(ue, server, self.bandwidth_hz[links], self.share[links], self.capacity)

    @functools.cached_property
    def ues(self) -> int:
        return int(self.ue[-1]) + 1

    @property
    def servers(self) -> int:
        return len(self.capacity)

    def is_small(self, tuning: Tuning) -> bool:
        """Whether branching on single links ends at once."""
        return self.ues <= tuning.few_ues and self.servers <= tuning.few_servers

    @functools.cached_property
    def pooled_capacity(self) -> float:
        """The capacity of all servers that some UE can use."""
        return float(self.capacity[np.unique(self.server)].sum())

    @functools.cached_property
    def first(self) -> Int[np.ndarray, " ue"]:
        """Each UE's first link."""
        return np.searchsorted(self.ue, np.arange(self.ues))

    @functools.cached_property
    def shares(self) -> Float[np.ndarray, "ue+1 server"]:
        """`share` for every pair, infinite without a link. The last row, of zeros, is no UE's."""
        shares = np.full((self.ues + 1, self.servers), np.inf)
        shares[self.ue, self.server], shares[-1] = self.share, 0
        return shares

    @functools.cached_property
    def _pairs(self) -> Int[np.ndarray, " link"]:
        return self.ue * self.servers + self.server

    def link(self, ue: np.ndarray, server: np.ndarray) -> np.ndarray:
        """The links between pairs that have one."""
        return np.searchsorted(self._pairs, ue * self.servers + server)

    def best(self, score: Float[np.ndarray, " link"]) -> Choice:
        """Each UE's link with the highest score."""
        winners = np.flatnonzero(score == np.maximum.reduceat(score, self.first)[self.ue])
        return winners[np.searchsorted(winners, self.first)]

    def bandwidth_used(self, choice: Choice) -> Float[np.ndarray, " server"]:
        return np.bincount(self.server[choice], self.share[choice], self.servers)

    def fits(self, choice: Choice) -> bool:
        return bool((self.bandwidth_used(choice) <= FULL).all())

    def members(self, choice: Choice) -> list[Int[np.ndarray, " member"]]:
        """The UEs of each server."""
        server = self.server[choice]
        ends = np.bincount(server, minlength=self.servers).cumsum()
        return np.split(np.argsort(server, kind="stable"), ends[:-1])


@dataclass
class Incumbent:
    """The best solution so far, and the lowest proven bound. A bound of −∞ means infeasible."""

    choice: Choice | None = None
    capacity: Float[np.ndarray, " ue"] = field(default_factory=lambda: np.empty(0))
    value: float = -math.inf
    bound: float = math.inf

    def offer(self, choice: Choice, capacity: np.ndarray, value: float) -> None:
        if value > self.value:
            self.choice, self.capacity, self.value = choice, capacity, value

    def tighten(self, bound: float) -> None:
        self.bound = min(self.bound, bound)

    def settled(self, effort: Effort) -> bool:
        return self.bound <= self.value + effort.tolerance

    def done(self, effort: Effort) -> bool:
        """Whether it is settled, or the effort is over."""
        return self.settled(effort) or effort.over()
