"""The Lagrangian bound: a price μ on each server's capacity and a price ν on its bandwidth.

With φₙ(μ) the most that UE n gains by buying capacity at μ, any prices of 0 or more prove

    optimum ≤ Σⱼ (μⱼ Wⱼ + νⱼ) + Σₙ maxⱼ (φₙ(μⱼ) − νⱼ shareₙⱼ).

Newton's method lowers this with the maximum softened at a temperature. There are two unknowns
for each server, and a step costs one pass over the links.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from jaxtyping import Float
from scipy import sparse

from fredi_jax.solvers.common.network import Choice, Effort, Network

_TEMPERATURES = (2e-2, 2e-3, 2e-4, 2e-5)
_STEPS = 60


class Demand(Protocol):
    """How UEs value capacity. `ue` and `price` broadcast against each other."""

    @property
    def lowest_price(self) -> Float[np.ndarray, " ue"]:
        """Below this price a UE asks for no more."""

    def surplus(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        """φ: value less cost at the best capacity."""

    def respond(
        self, ue: np.ndarray, price: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A smooth φ, the capacity bought (−φ′), and φ″."""

    def split(self, network: Network, choice: Choice) -> tuple[np.ndarray, float]:
        """The best capacities for an association, and their value."""


@dataclass(frozen=True)
class Market:
    """Prices, and how the UEs answer them at a temperature."""

    capacity_price: Float[np.ndarray, " server"]
    bandwidth_price: Float[np.ndarray, " server"]
    size: Float[np.ndarray, " link"]
    curvature: Float[np.ndarray, " link"]
    odds: Float[np.ndarray, " link"]  # a fractional association
    soft_bound: float


@dataclass(frozen=True)
class Quote:
    """What a market's prices prove. `bound` is −∞ if they prove that the bandwidth is short."""

    market: Market
    surplus: Float[np.ndarray, " link"]  # what a UE gains on a link after paying both prices
    bound: float
    fractional_value: float  # about what the market's fractional association is worth
    last: bool


def quotes(network: Network, demand: Demand, price: float, effort: Effort) -> Iterator[Quote]:
    """Clear the market at falling temperatures, starting from one capacity `price` everywhere."""
    prices = np.outer([price, 0], np.ones(network.servers))
    for temperature in _TEMPERATURES:
        market = _clear_market(network, demand, prices, temperature, effort)
        prices = np.stack([market.capacity_price, market.bandwidth_price])
        fee = market.bandwidth_price[network.server] * network.share
        surplus = demand.surplus(network.ue, market.capacity_price[network.server]) - fee
        income = market.capacity_price @ network.capacity + market.bandwidth_price.sum()
        bound = float(income + np.maximum.reduceat(surplus, network.first).sum())
        if np.minimum.reduceat(fee, network.first).sum() > prices[1].sum() * (1 + 1e-9):
            bound = -np.inf
        last = temperature == _TEMPERATURES[-1] or not effort.left
        yield Quote(market, surplus, bound, float(income + market.odds @ surplus), last)
        if last:
            return


def _open_market(
    network: Network, demand: Demand, prices: np.ndarray, temperature: float
) -> Market:
    """`prices` has a row for capacity and a row for bandwidth."""
    surplus, size, curvature = demand.respond(network.ue, prices[0][network.server], temperature)
    surplus = surplus - prices[1][network.server] * network.share
    top = np.maximum.reduceat(surplus, network.first)
    odds = np.exp(np.maximum((surplus - top[network.ue]) / temperature, -50))
    total = np.add.reduceat(odds, network.first)
    income = prices[0] @ network.capacity + prices[1].sum()
    soft_bound = income + top.sum() + temperature * np.log(total).sum()
    return Market(prices[0], prices[1], size, curvature, odds / total[network.ue], soft_bound)


def _clear_market(
    network: Network, demand: Demand, prices: np.ndarray, temperature: float, effort: Effort
) -> Market:
    """Minimise the softened bound from `prices`, by projected Newton steps with damping."""
    servers = network.servers
    # In these units a server's supply is about 1 of each resource.
    unit = np.array([[max(network.capacity.mean(), 1e-9)], [1]])
    supply = np.concatenate([network.capacity / unit[0], np.ones(servers)])
    rows = np.concatenate([network.server, network.server + servers])
    damping = 0.1 * servers / network.ues
    accuracy = min(0.02 * servers / network.ues, 1e-3)

    market, hessian = _open_market(network, demand, prices, temperature), None
    for _ in range(_STEPS):
        if hessian is None:
            use = np.stack([market.size / unit[0], network.share])
            slope = supply - np.bincount(rows, (market.odds * use).ravel(), 2 * servers)
            free = (prices.ravel() > 0) | (slope < 0)
            if np.abs(slope[free]).max(initial=0) < accuracy:
                break
            hessian = _hessian(network, market, use, rows, unit[0, 0], temperature)[free][:, free]
        step = np.zeros(2 * servers)
        shift = damping + 1e-12 * hessian.max()
        step[free] = np.linalg.solve(hessian + shift * np.eye(len(hessian)), -slope[free])
        tried = np.maximum(prices + step.reshape(2, servers) / unit, 0)
        trial = _open_market(network, demand, tried, temperature)
        promised = slope @ ((prices - tried) * unit).ravel()
        if market.soft_bound - trial.soft_bound > 0.1 * abs(promised):
            prices, market, hessian, damping = tried, trial, None, damping / 4
        else:
            # Enough damping to shorten the step that failed, whatever the scale.
            damping = max(4 * damping, float(np.linalg.norm(slope[free]) / np.linalg.norm(step)))
        if not effort.left:
            break
    return market


def _hessian(
    network: Network,
    market: Market,
    use: Float[np.ndarray, "2 link"],
    rows: np.ndarray,
    unit: float,
    temperature: float,
) -> np.ndarray:
    """The covariance of each UE's use of the resources over the temperature, plus φ″."""
    servers, mean = network.servers, market.odds * use
    places, shape = (np.tile(network.ue, 2), rows), (network.ues, 2 * servers)
    if servers > 16:
        means = sparse.csr_array((mean.ravel(), places), shape)
        hessian = -(means.T @ means).toarray()
    else:
        means = np.zeros(shape)
        means[places] = mean.ravel()
        hessian = -np.einsum("ui,uj->ij", means, means)
    own = mean[:, None] * use
    own[0, 0] += temperature * market.odds * market.curvature / unit**2
    blocks, each = hessian.reshape(2, servers, 2, servers), np.arange(servers)
    for row, column in np.ndindex(2, 2):
        blocks[row, each, column, each] += np.bincount(network.server, own[row, column], servers)
    return hessian / temperature
