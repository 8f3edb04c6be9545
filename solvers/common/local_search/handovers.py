"""Of the plans within the gap, one that leaves many UEs at the server that they had.

Staying earns a bonus. It falls until the plan is good enough, and rises while it is.
"""

import functools

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax.solvers.common.demand import NOBODY, Demand, Sets
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.annealing import Exchanges, Unions
from fredi_jax.solvers.common.local_search.greedy import in_turn, least_loaded
from fredi_jax.solvers.common.local_search.moves import Tables, improve, repaired
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import FULL, Choice, Incumbent, Network

Stays = Bool[np.ndarray, " link"]  # whether a link is the one that its UE had


def carried_over(
    network: Network, stays: Stays, size: Float[np.ndarray, " ue"], effort: Effort
) -> Choice | None:
    """The previous association, completed and made to fit; None if no way is found."""
    choice = np.full(network.ues, NOBODY)
    choice[network.ue[stays]] = np.flatnonzero(stays)
    newcomers = np.flatnonzero(choice == NOBODY)
    choice = in_turn(network, newcomers, least_loaded(network, size), size, choice)
    choice = np.where(choice == NOBODY, network.best(-network.share), choice)
    choice = repaired(network, choice, 1.0 * stays, effort)
    if network.fits(choice):
        return choice
    model = AssociationModel(network, np.arange(len(stays)), 1.0 * stays)
    model.set(mip_max_nodes=effort.tuning.admission_nodes)
    return model.solve(effort.within(effort.left / 4).to(max(0.5, 0.01 * network.ues))).taken


class Handovers:
    """Trades the value of `incumbent`, down to `target`, for fewer handovers."""

    def __init__(
        self, network: Network, demand: Demand, stays: Stays, incumbent: Incumbent, target: float
    ) -> None:
        self.network, self.demand, self.stays = network, demand, stays
        self.incumbent, self.target = incumbent, target

    def count(self, choice: Choice | None = None) -> int:
        """The UEs that could have stayed and do not, by default in the incumbent."""
        chosen = self.incumbent.choice if choice is None else choice
        return int(self.stays.sum() - self.stays[chosen].sum())

    def consider(self, choice: Choice) -> bool:
        """Take `choice` if it has fewer handovers and is good enough. Returns whether it did."""
        if self.count(choice) >= self.count() or not self.network.fits(choice):
            return False
        capacity, value = self.demand.split(self.network, choice)
        if value >= self.target:
            best = self.incumbent
            best.choice, best.capacity, best.value = choice, capacity, value
        return value >= self.target

    def relabel(self) -> None:
        """Let servers of one capacity trade all their UEs."""
        from scipy.optimize import linear_sum_assignment

        network, choice = self.network, self.incumbent.choice
        assert choice is not None
        own = network.server[choice]
        used, staying = np.zeros((2, network.servers, network.servers))
        np.add.at(used, own, network.shares[:-1])
        np.add.at(staying, (own[network.ue], network.server), self.stays)
        staying[(used > FULL) | (network.capacity != network.capacity[:, None])] = -np.inf
        server = linear_sum_assignment(staying, maximize=True)[1]
        self.consider(network.link(np.arange(network.ues), server[own]))

    def climb(self, start: Choice, tables: Tables, appeal: np.ndarray, effort: Effort) -> None:
        """Move and swap UEs from `start` at a falling bonus, until the plan is good enough."""
        choice = start
        for bonus in np.geomspace(*effort.tuning.handovers.bonuses):
            sticky = Tables(tables.base, tables.gain + bonus * self.stays[:, None])
            liking = appeal + bonus * self.stays
            moved = improve(self.network, sticky, choice, liking, np.inf, effort)
            if self.count(moved) >= self.count() or effort.over():
                return
            if (moved != choice).any() and self.consider(moved):
                return
            choice = moved

    def walk(self, start: Choice, unions: Unions, seed: int, effort: Effort) -> None:
        """Exchange UEs from `start`, along the border of the plans that are good enough."""
        network, tuning = self.network, effort.tuning.handovers
        home = np.full(network.ues + 1, NOBODY)  # the last entry is no UE's
        home[network.ue[self.stays]] = network.server[self.stays]

        def sticky(
            bonus: float, kept: Sets, moved: Sets, server: np.ndarray, source: np.ndarray
        ) -> np.ndarray:
            staying = (home[moved[source]] == server[:, None]).sum(1)
            staying += (home[kept] == np.arange(network.servers)[:, None]).sum(1)[server]
            return unions(kept, moved, server, source) + bonus * staying

        exchanges, choice = Exchanges(network, seed, effort.tuning.annealing), start
        # If every UE could stay, the one plan without a handover has been tried.
        bonus, fewest = tuning.first_bonus, int(self.stays.sum() == network.ues)
        for _ in range(tuning.turns):
            if self.count() <= fewest or effort.over():
                return
            valued = functools.partial(sticky, bonus)
            choice, value = exchanges.turn(valued, choice, tuning.noise * bonus)
            value -= bonus * self.stays[choice].sum()
            if good := value >= self.target - 1e-9:
                self.consider(choice)
            bonus = min(bonus * tuning.step, 1) if good else bonus / tuning.step
