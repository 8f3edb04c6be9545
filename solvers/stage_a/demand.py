"""Stage A's objective: Σ ρ ln w, shared out on each server by water-filling."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float

from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers.common.demand import NOBODY, Sets, Table
from fredi_jax.solvers.common.network import Choice, Network

# The multiples of a server's price at which sets are tabulated: 0, and from a third to three
# times it, closer together near 1, where the best sets are.
_MULTIPLES = np.append(0, np.exp(np.sinh(np.linspace(-2.5, 2.5, 15)) / 5.5))


@dataclass(frozen=True)
class LogDemand:
    """UEs that value a capacity w, up to their `cap`, at `weight` × ln w."""

    weight: Float[np.ndarray, " ue"]
    cap: Float[np.ndarray, " ue"]
    smooth: ClassVar[bool] = True

    @property
    def lowest_price(self) -> Float[np.ndarray, " ue"]:
        return self.weight / self.cap

    def surplus(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        return self.respond(ue, price, 0)[0]

    def respond(
        self, ue: np.ndarray, price: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        weight, cap = self.weight[ue], self.cap[ue]
        size = weight / np.maximum(price, weight / cap)
        return weight * np.log(size) - price * size, size, (price * cap > weight) * size**2 / weight

    def shares(self, sets: Sets, capacity: Float[np.ndarray, " set"]) -> np.ndarray:
        """How each set best shares a capacity."""
        return np.asarray(water_fill(np.append(self.weight, 0)[sets], self.cap[sets], capacity))

    def worth(self, sets: Sets, capacity: Float[np.ndarray, " set"]) -> Float[np.ndarray, " set"]:
        shares = np.where(sets == NOBODY, 1, self.shares(sets, capacity))
        return (self.weight[sets] * np.log(shares)).sum(1)

    def price(self, ues: np.ndarray, capacity: float) -> float:
        """The price at which `ues` ask for just `capacity`, or 0 if it covers all their caps."""
        if self.cap[ues].sum() <= capacity:
            return 0.0
        return float((self.weight[ues] / self.shares(ues, np.array(capacity))).min())

    def pooled(self, capacity: float) -> tuple[float, float]:
        """The price and the value if all UEs shared one server: an upper bound."""
        everyone = np.arange(len(self.cap))
        price = self.price(everyone, capacity)
        return price, float(price * capacity + self.surplus(everyone, np.array(price)).sum())

    def server_prices(self, network: Network, choice: Choice) -> Float[np.ndarray, " server"]:
        return np.array(list(map(self.price, network.members(choice), network.capacity)))

    def split(self, network: Network, choice: Choice) -> tuple[np.ndarray, float]:
        capacity = np.empty(network.ues)
        for ues, supply in zip(network.members(choice), network.capacity, strict=True):
            if len(ues):
                capacity[ues] = self.shares(ues, supply)
        return capacity, float(self.weight @ np.log(capacity))

    def valuation(self, network: Network, prices: Float[np.ndarray, " server"]) -> "PriceTables":
        grid = np.maximum(prices, self.lowest_price.mean())[:, None] * _MULTIPLES
        gain = self.surplus(network.ue[:, None], grid[network.server])
        return PriceTables(self, network.capacity, grid * network.capacity[:, None], gain)


@dataclass(frozen=True)
class PriceTables:
    """A `Valuation` by duality: no set is worth more than μW + Σ φ(μ). A cell holds one μ."""

    demand: LogDemand
    capacity: Float[np.ndarray, " server"]
    start: Float[np.ndarray, "server cell"]
    gain: Float[np.ndarray, "link cell"]

    def add(self, tables: Table, links: np.ndarray) -> Table:
        return tables + self.gain[links]

    def join(self, tables: Table, with_capacity: Table) -> np.ndarray:
        return (tables + with_capacity).min(1)

    def exact(self, server: np.ndarray, sets: Sets, joined: np.ndarray) -> np.ndarray:
        return self.demand.worth(sets, self.capacity[server])

    def unions(self, kept: Sets, moved: Sets, server: np.ndarray, source: np.ndarray) -> np.ndarray:
        return self.demand.worth(np.hstack([kept[server], moved[source]]), self.capacity[server])
