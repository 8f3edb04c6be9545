"""From prices to an association: round the fractions, then move and swap UEs."""

import math

import numpy as np
from jaxtyping import Float

from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.moves import Tables, improve
from fredi_jax.solvers.common.network import Choice, Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound, price_bounds
from fredi_jax.solvers.common.pricing.relaxation import Fractions

# Multiples of a server's price at which its value is tabulated: dense near 1, and 0.
_OCTAVES = 0.005 * 2.0 ** np.arange(10)
_PRICE_GRID = np.concatenate([[0, 1], np.exp(_OCTAVES), np.exp(-_OCTAVES)])


def diffuse(network: Network, fractions: Fractions) -> Choice:
    """Round by error diffusion: each UE goes where the earlier ones left the most owed.

    Every server ends within about one UE of its fractional load, however many UEs are split.
    """
    choice = network.best(fractions.odds)
    likely = np.flatnonzero(fractions.odds > 1e-3 * fractions.odds[choice][network.ue])
    edges = np.searchsorted(network.ue[likely], np.arange(network.ues + 1))
    split = np.flatnonzero(np.diff(edges) > 1)

    used = np.bincount(network.server, fractions.odds * network.share, network.servers)
    share = network.share * (used > 0.9)[network.server] / network.share[choice].mean()
    size = fractions.size / max(fractions.size[choice].mean(), 1e-9)
    order = split[np.argsort(-size[choice[split]], kind="stable")]
    servers, odds, sizes, shares = (
        column[likely].tolist() for column in (network.server, fractions.odds, size, share)
    )
    # What each server holds beyond its fractional load. The choice keeps the squares of it least.
    extra_size, extra_share = [0.0] * network.servers, [0.0] * network.servers
    picks = []
    for start, stop in zip(edges[order].tolist(), edges[order + 1].tolist(), strict=True):
        pick, least = start, math.inf
        for link in range(start, stop):
            server = servers[link]
            extra_size[server] -= odds[link] * sizes[link]
            extra_share[server] -= odds[link] * shares[link]
            cost = sizes[link] * (2 * extra_size[server] + sizes[link])
            cost += shares[link] * (2 * extra_share[server] + shares[link])
            if cost < least:
                pick, least = link, cost
        extra_size[servers[pick]] += sizes[pick]
        extra_share[servers[pick]] += shares[pick]
        picks.append(pick)
    choice[order] = likely[picks]
    return choice


def price_tables(network: Network, demand: Demand, prices: Float[np.ndarray, " server"]) -> Tables:
    """Each server's value as the least of μW + Σ φ(μ) over a grid of μ around its price."""
    grid = np.maximum(prices, demand.lowest_price.min())[:, None] * _PRICE_GRID
    surplus = demand.surplus(network.ue[:, None], grid[network.server])
    return Tables(grid * network.capacity[:, None], surplus)


def price_and_round(
    network: Network, demand: Demand, price: float, incumbent: Incumbent, effort: Effort
) -> PriceBound:
    """Improve `incumbent` from both sides as the temperature falls. Returns the lowest bound.

    Prices that a time limit cut short are not rounded: a lucky plan from them could beat the one
    that more time finds. A search that stays open rounds all the prices that a shorter one would.
    """
    seen, passed_over = [], []
    for priced in price_bounds(network, demand, price, effort):
        seen.append(priced)
        incumbent.tighten(priced.bound)
        if incumbent.done(effort):
            break
        # While the fractions themselves lose more than the tolerance, rounding them cannot win.
        if priced.fractional_value >= incumbent.bound - effort.tolerance or priced.last:
            _round(network, demand, priced, incumbent, effort)
        else:
            passed_over.append(priced)
        if incumbent.settled(effort):
            break
    if not incumbent.settled(effort):
        at_once = effort.within(0)
        for priced in (next(price_bounds(network, demand, price, at_once)), *passed_over):
            _round(network, demand, priced, incumbent, at_once)
    return min(seen, key=lambda priced: priced.bound)


def _round(
    network: Network, demand: Demand, priced: PriceBound, incumbent: Incumbent, effort: Effort
) -> None:
    """With no time left, this only makes the rounded association fit."""
    choice, hurried = diffuse(network, priced.fractions), not effort.left
    if fits := network.fits(choice):
        incumbent.offer(choice, *demand.split(network, choice))
    if not incumbent.settled(effort) and not (fits and hurried):
        tables = price_tables(network, demand, priced.capacity_price)
        target = incumbent.bound - effort.tolerance / 2
        choice = improve(network, tables, choice, priced.surplus, target, effort)
        if network.fits(choice) and (hurried or effort.left):
            incumbent.offer(choice, *demand.split(network, choice))
