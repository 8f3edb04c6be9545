"""Improve an association by exchanges that involve all servers at once.

In a turn, each server gives up a few random UEs, or none, as one group. An assignment problem
then deals the groups out again, one to a server, which finds the best of all chains and cycles of
moves. Noise in its values, fading from turn to turn, lets the search leave a local optimum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from fredi_jax.solvers.common.demand import NOBODY, Demand, Sets
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL, Choice, Incumbent, Network
from fredi_jax.solvers.common.tuning import Annealing

# As `Valuation.unions`.
Unions = Callable[[Sets, Sets, np.ndarray, np.ndarray], Float[np.ndarray, " pair"]]

# The prices of an `Estimate`, and the factor by which they reach beyond the servers' own.
_ESTIMATE_PRICES, _ESTIMATE_REACH = 64, 1.6


def anneal(
    network: Network,
    demand: Demand,
    unions: Unions,
    turns: int,
    heat: float,
    incumbent: Incumbent,
    effort: Effort,
) -> None:
    """Improve the plan of `incumbent` for so many turns, or until it is settled.

    The noise begins at `heat` times a server's part of the gap.
    """
    assert incumbent.choice is not None
    tuning = effort.tuning.annealing
    exchanges = Exchanges(network, turns, tuning)
    choice, record, unoffered = incumbent.choice, -np.inf, None
    gap = min(incumbent.bound - incumbent.value, tuning.widest_gap * network.ues)
    noises = np.geomspace(heat, tuning.last_noise, turns) * gap
    for turn, noise in enumerate(noises / network.servers, 1):
        if incumbent.done(effort):
            return
        choice, value = exchanges.turn(unions, choice, noise)
        if value > record:
            unoffered, record = choice, value + 1e-12 * abs(value)
        if unoffered is not None and (turn % tuning.turns_an_offer == 0 or turn == turns):
            incumbent.offer(unoffered, *demand.split(network, unoffered))
            unoffered = None


@dataclass(frozen=True)
class Estimate:
    """A quick stand-in for a valuation: the least of μW + Σ φ(μ) over a grid of prices μ."""

    income: Float[np.ndarray, "server price"]
    surplus: Float[np.ndarray, "ue+1 price"]  # the last row, of zeros, is no UE's

    @classmethod
    def of(cls, network: Network, demand: Demand, prices: np.ndarray) -> "Estimate":
        """For servers whose capacity is worth about `prices`."""
        prices = np.maximum(prices, demand.lowest_price.mean())
        low, high = np.quantile(prices, [0.05, 0.95]) * [1 / _ESTIMATE_REACH, _ESTIMATE_REACH]
        grid = np.append(np.geomspace(low, high, _ESTIMATE_PRICES), [0, low / 2, 2 * high])
        surplus = demand.surplus(np.arange(network.ues)[:, None], grid)
        return cls(np.outer(network.capacity, grid), np.vstack([surplus, 0 * grid]))

    def unions(self, kept: Sets, moved: Sets, server: np.ndarray, source: np.ndarray) -> np.ndarray:
        staying = self.income + self.surplus[kept].sum(1)
        return (staying[server] + self.surplus[moved].sum(1)[source]).min(1)


class Exchanges:
    """A run of turns, with each server's penalty for exceeding its bandwidth."""

    def __init__(self, network: Network, seed: int, tuning: Annealing) -> None:
        self.network, self.random, self.tuning = network, np.random.default_rng(seed), tuning
        self.penalty = np.full(network.servers, tuning.first_penalty)

    def turn(self, unions: Unions, choice: Choice, noise: float) -> tuple[Choice, float]:
        """The next association and its value, which is −∞ if it does not fit."""
        from scipy.optimize import linear_sum_assignment

        network, random, tuning, penalty = self.network, self.random, self.tuning, self.penalty
        kept, moved = _give_up(network, choice, random, tuning.group_odds)
        used = network.shares[moved].sum(1) + np.append(network.share[choice], 0)[kept].sum(1)
        allowed = used <= tuning.most_used
        np.fill_diagonal(allowed, True)
        source, server = np.nonzero(allowed)
        # All empty groups are worth the same to a server.
        empty = moved[:, 0] == NOBODY
        alike = np.where(empty, empty.argmax(), np.arange(network.servers))
        needed = alike[source] == source
        pairs = source, server = source[needed], server[needed]
        violation = np.where(used[pairs] > FULL, used[pairs] - 1 + tuning.least_violation, 0)
        values, blurred = np.full((2, *allowed.shape), -np.inf)
        values[pairs] = unions(kept, moved, server, source)
        blurred[pairs] = values[pairs] + noise * random.gumbel(size=len(source))
        blurred[pairs] -= penalty[server] * violation

        source, server = linear_sum_assignment(blurred[alike], maximize=True)
        group, place = np.nonzero(moved != NOBODY)
        choice = choice.copy()
        choice[moved[group, place]] = network.link(moved[group, place], server[group])
        if (over := network.bandwidth_used(choice) > FULL).any():
            penalty[over] = np.minimum(penalty[over] * tuning.penalty_rise, tuning.highest_penalty)
            return choice, -np.inf
        penalty *= tuning.penalty_fall
        return choice, float(values[alike[source], server].sum())


def _give_up(
    network: Network, choice: Choice, random: np.random.Generator, odds: tuple[float, ...]
) -> tuple[Sets, Sets]:
    """The UEs that each server keeps, and those that it gives up."""
    ues = np.argsort(network.server[choice] + random.random(network.ues) / 2)
    server = network.server[choice[ues]]
    place = np.arange(network.ues) - np.searchsorted(server, server)
    beyond = place - random.choice(len(odds), network.servers, p=odds)[server]
    kept = np.full((network.servers, max(beyond.max() + 1, 1)), NOBODY)
    moved = np.full((network.servers, len(odds) - 1), NOBODY)
    stays = beyond >= 0
    kept[server[stays], beyond[stays]] = ues[stays]
    moved[server[~stays], place[~stays]] = ues[~stays]
    return kept, moved
