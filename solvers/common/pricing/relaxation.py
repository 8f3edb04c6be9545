"""The association relaxed to fractions, and Newton's method on its prices.

With φₙ(μ) the most that UE n gains by buying capacity at μ, any prices of 0 or more on each
server's capacity (μ) and bandwidth (ν) prove

    optimum ≤ Σⱼ (μⱼ Wⱼ + νⱼ) + Σₙ maxⱼ (φₙ(μⱼ) − νⱼ shareₙⱼ).

That lets a server hold 6.5 UEs. To forbid it, a server gets two cases, at most 6 UEs and at least
7, each with its own prices and a third one on the count. A UE takes its best case of any server,
and a server's term is that of its dearer case.

Newton's method lowers the bound with each maximum softened at a temperature. A step costs one
pass over the links.
"""

import functools
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.demand import Demand
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Network

# The resources are capacity, bandwidth and, with two cases, the count.
Prices = Float[np.ndarray, "resource case"]

# e⁻⁵⁰ is nothing beside 1, and smaller numbers make `exp` and products slow.
_LEAST_EXPONENT = -50
# Up to this many servers, and with this share of all pairs linked, dense products are the faster.
_FEW_SERVERS, _DENSE_SHARE = 16, 0.1


@dataclass(frozen=True)
class Fractions:
    """How UEs and servers answer prices at a temperature."""

    prices: Prices
    size: Float[np.ndarray, " link"]
    curvature: Float[np.ndarray, " link"]
    odds: Float[np.ndarray, " link"]  # a fractional association
    case_odds: Float[np.ndarray, " case"]
    soft_bound: float


@dataclass(frozen=True)
class Relaxation:
    """Links from UEs to the cases of servers, sorted by UE. A server's cases are adjacent."""

    network: Network
    ue: Int[np.ndarray, " link"]
    case: Int[np.ndarray, " link"]
    need: Float[np.ndarray, "resource-1 link"]  # of all but capacity, which depends on its price
    supply: Float[np.ndarray, "resource case"]

    @classmethod
    def of(cls, network: Network) -> "Relaxation":
        """One case for each server."""
        supply = np.stack([network.capacity, np.ones(network.servers)])
        return cls(network, network.ue, network.server, network.share[None], supply)

    @classmethod
    def split(cls, network: Network, at_most: np.ndarray, at_least: np.ndarray) -> "Relaxation":
        """Two cases for each server: it has `at_most` so many UEs, or `at_least` so many."""
        more = np.tile([0, 1], len(network.ue))
        part = network.servers / network.ues  # one UE, where an average server holds 1
        limits = part * np.stack([at_most, -at_least], axis=1).ravel()
        return cls(
            network,
            network.ue.repeat(2),
            2 * network.server.repeat(2) + more,
            np.stack([network.share.repeat(2), part * (1 - 2 * more)]),
            np.stack([network.capacity.repeat(2), np.ones(len(limits)), limits]),
        )

    @functools.cached_property
    def first(self) -> Int[np.ndarray, " ue"]:
        return np.searchsorted(self.ue, np.arange(self.network.ues))

    def fees(self, prices: Prices) -> Float[np.ndarray, " link"]:
        """What a link pays for all but capacity."""
        return (prices[1:].take(self.case, axis=1) * self.need).sum(0)

    def incomes(self, prices: Prices) -> Float[np.ndarray, "server case"]:
        return (prices * self.supply).sum(0).reshape(self.network.servers, -1)

    def answer(self, demand: Demand, prices: Prices, temperature: float) -> Fractions:
        surplus, size, curvature = demand.respond(self.ue, prices[0][self.case], temperature)
        surplus = surplus - self.fees(prices)
        top = np.maximum.reduceat(surplus, self.first)
        odds = np.exp(np.maximum((surplus - top[self.ue]) / temperature, _LEAST_EXPONENT))
        total = np.add.reduceat(odds, self.first)
        incomes = self.incomes(prices) / temperature
        income = np.logaddexp.reduce(incomes, axis=1, keepdims=True)
        case_odds = np.exp(np.maximum(incomes - income, _LEAST_EXPONENT)).ravel()
        soft_bound = top.sum() + temperature * (income.sum() + np.log(total).sum())
        return Fractions(prices, size, curvature, odds / total[self.ue], case_odds, soft_bound)

    def minimise(
        self, demand: Demand, prices: Prices, temperature: float, effort: Effort
    ) -> Fractions:
        """Lower the softened bound from `prices`, by projected Newton steps with damping."""
        part, tuning = self.network.servers / self.network.ues, effort.tuning.pricing
        # In these units a server's supply is about 1 of each resource.
        unit = np.ones((len(prices), 1))
        unit[0] = self.network.capacity.mean() or 1
        supply = self.supply / unit
        rows = (self.case + prices.shape[1] * np.arange(len(prices))[:, None]).ravel()
        damping = 0.1 * part  # a tenth of the curvature of an average server's log utilities
        accuracy = min(tuning.settled_ues * part, tuning.settled_share)

        state, hessian = self.answer(demand, prices, temperature), None
        for _ in range(tuning.steps):
            if hessian is None:
                use = np.vstack([state.size / unit[0], self.need])
                slope = (supply * state.case_odds).ravel()
                slope -= np.bincount(rows, (state.odds * use).ravel(), prices.size)
                free = (prices.ravel() > 0) | (slope < 0)
                if np.abs(slope[free]).max(initial=0) < accuracy:
                    break
                curvature = temperature * state.odds * state.curvature / unit[0, 0] ** 2
                hessian = self._covariance(state, use, supply, rows, curvature) / temperature
                hessian = hessian[free][:, free]
            step = np.zeros(prices.size)
            shift = damping + 1e-12 * hessian.max()  # rounding must not make it indefinite
            step[free] = np.linalg.solve(hessian + shift * np.eye(len(hessian)), -slope[free])
            tried = np.maximum(prices + step.reshape(prices.shape) / unit, 0)
            trial = self.answer(demand, tried, temperature)
            promised = slope @ ((prices - tried) * unit).ravel()
            if state.soft_bound - trial.soft_bound > tuning.sufficient_decrease * abs(promised):
                prices, state, hessian = tried, trial, None
                damping /= tuning.damping_factor
            else:
                # Enough damping to shorten the step that failed, whatever the scale.
                shortening = float(np.linalg.norm(slope[free]) / np.linalg.norm(step))
                damping = max(tuning.damping_factor * damping, shortening)
            if effort.over():
                break
        return state

    def _covariance(
        self,
        state: Fractions,
        use: Float[np.ndarray, "resource link"],
        supply: Float[np.ndarray, "resource case"],
        rows: np.ndarray,
        curvature: Float[np.ndarray, " link"],
    ) -> np.ndarray:
        """That of the UEs' use and the servers' supply of all resources, plus `curvature`."""
        (resources, cases), network = supply.shape, self.network
        mean = state.odds * use
        places, shape = (np.tile(self.ue, resources), rows), (network.ues, supply.size)
        linked = len(network.ue) / network.ues / network.servers
        if network.servers <= _FEW_SERVERS or linked > _DENSE_SHARE:
            means = np.zeros(shape)
            means[places] = mean.ravel()
            covariance = -(means.T @ means)
        else:
            from scipy import sparse

            means = sparse.csr_array((mean.ravel(), places), shape)
            covariance = -(means.T @ means).toarray()
        own = mean[:, None] * use
        own[0, 0] += curvature
        blocks, each = covariance.reshape(resources, cases, resources, cases), np.arange(cases)
        for row, column in np.ndindex(resources, resources):
            blocks[row, each, column, each] += np.bincount(self.case, own[row, column], cases)
        if cases > network.servers:
            for one, other in ((each, each), (each, each ^ 1)):
                odds = state.case_odds[one] * ((one == other) - state.case_odds[other])
                blocks[:, one, :, other] += np.einsum(
                    "c,rc,sc->crs", odds, supply[:, one], supply[:, other]
                )
        return covariance
