"""Bounds from prices on the servers' resources, at falling temperatures."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Network
from fredi_jax.solvers.common.pricing.relaxation import Fractions, Prices, Relaxation

# A sum of prices is trusted to this share, far above its rounding error.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class PriceBound:
    """What prices prove. `bound` is −∞ if they prove that the bandwidth is short."""

    fractions: Fractions
    capacity_price: Float[np.ndarray, " server"]
    bandwidth_price: Float[np.ndarray, " server"]
    surplus: Float[np.ndarray, " link"]  # what a UE gains on a link after paying all prices
    ue_price: Float[np.ndarray, " ue"]  # the most that it gains on any
    bound: float
    fractional_value: float  # about what the fractional association is worth
    last: bool


def price_bounds(
    network: Network, demand: Demand, price: float, effort: Effort
) -> Iterator[PriceBound]:
    """Price capacity and bandwidth, starting from one capacity `price` everywhere."""
    prices = np.outer([price, 0], np.ones(network.servers))
    return _cool(Relaxation.of(network), demand, prices, effort.tuning.pricing.temperatures, effort)


def lowest_bound(network: Network, demand: Demand, effort: Effort) -> PriceBound:
    """The best of `price_bounds`, from the price at which all servers are one."""
    price = demand.pooled(network.pooled_capacity)[0]
    return min(price_bounds(network, demand, price, effort), key=lambda priced: priced.bound)


def count_bounds(
    network: Network, demand: Demand, start: PriceBound, effort: Effort
) -> Iterator[PriceBound]:
    """Bounds that hold each server to a whole number of UEs, from one of `price_bounds`.

    Bandwidth and reach are left out, so servers of one capacity are alike and share their prices.
    A server that no UE can use, such as a failed one, does not count.
    """
    linked, place = np.unique(network.server, return_inverse=True)
    capacity, kind, alike = np.unique(
        network.capacity[linked], return_inverse=True, return_counts=True
    )
    ue, server = np.divmod(np.arange(network.ues * len(alike)), len(alike))
    pooled = Network(ue, server, 0.0 * ue, 0.0 * ue, capacity * alike)
    served = np.bincount(kind[place], start.fractions.odds, len(alike))
    counts = (served / alike).astype(np.int64)
    mean_price = np.bincount(kind, start.capacity_price[linked]) / alike
    prices = np.outer([1, 0, 0], mean_price).repeat(2, axis=1)
    relaxation = Relaxation.split(pooled, counts * alike, (counts + 1) * alike)
    usual = effort.tuning.pricing.temperatures
    return _cool(relaxation, demand, prices, (*usual, usual[-1] / 10), effort)


def _cool(
    relaxation: Relaxation,
    demand: Demand,
    prices: Prices,
    temperatures: tuple[float, ...],
    effort: Effort,
) -> Iterator[PriceBound]:
    for temperature in temperatures:
        fractions = relaxation.minimise(demand, prices, temperature, effort)
        prices = fractions.prices
        fees, incomes = relaxation.fees(prices), relaxation.incomes(prices)
        surplus = demand.surplus(relaxation.ue, prices[0][relaxation.case]) - fees
        ue_price = np.maximum.reduceat(surplus, relaxation.first)
        bound = float(incomes.max(1).sum() + ue_price.sum())
        bandwidth_fees = prices[1][relaxation.case] * relaxation.need[0]
        least_fees = np.minimum.reduceat(bandwidth_fees, relaxation.first)
        if least_fees.sum() > prices[1].sum() * (1 + _ROUNDING):
            bound = -np.inf
        value = float(fractions.case_odds @ incomes.ravel() + fractions.odds @ surplus)
        last = temperature == temperatures[-1] or effort.over()
        yield PriceBound(fractions, prices[0], prices[1], surplus, ue_price, bound, value, last)
        if last:
            return
