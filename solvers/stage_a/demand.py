"""Stage A's objective: Σ ρ ln w, shared out on each server by water-filling."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from fredi_jax.solvers.common.network import Choice, Network


@dataclass(frozen=True)
class LogDemand:
    """UEs that value a capacity w, up to their `cap`, at `weight` × ln w."""

    weight: Float[np.ndarray, " ue"]
    cap: Float[np.ndarray, " ue"]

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

    def price(self, ues: np.ndarray, capacity: float) -> float:
        """The price at which `ues` ask for just `capacity`, or 0 if it covers all their caps.

        With the k UEs that saturate first at their caps, the others share the rest by weight.
        Each k gives a price no lower than the true one, which is therefore the least of them.
        """
        weight, cap = self.weight[ues], self.cap[ues]
        if cap.sum() <= capacity:
            return 0.0
        order = np.argsort(cap / weight)
        rest = capacity - np.concatenate([[0], cap[order][:-1].cumsum()])
        sharing = weight[order][::-1].cumsum()[::-1]
        return float((sharing[rest > 0] / rest[rest > 0]).min())

    def pooled(self, capacity: float) -> tuple[float, float]:
        """The price and the value if all UEs shared one server: an upper bound."""
        everyone = np.arange(len(self.cap))
        price = self.price(everyone, capacity)
        return price, float(price * capacity + self.surplus(everyone, np.array(price)).sum())

    def server_prices(self, network: Network, choice: Choice) -> Float[np.ndarray, " server"]:
        return np.array(list(map(self.price, network.members(choice), network.capacity)))

    def split(self, network: Network, choice: Choice) -> tuple[np.ndarray, float]:
        price = self.server_prices(network, choice)[network.server[choice]]
        capacity = np.minimum(self.weight / np.maximum(price, self.lowest_price / 2), self.cap)
        return capacity, float(self.weight @ np.log(capacity))
