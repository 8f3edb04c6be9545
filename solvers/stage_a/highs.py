"""Stage A without cones: prices and rounding, `refine`, then HiGHS if a gap remains.

For a set of UEs, a server's best Σ ρ ln w is the least over μ ≥ 0 of μW + Σ φₙ(μ). For each μ that
is linear in the association, so one value θ for each server and such cuts are an exact model.
"""

import functools
import math

import numpy as np
from jaxtyping import Float

from fredi_jax.solvers.common.branching.refine import ensure_fit, refine
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.native.highs import MilpResult
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import Choice, Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound
from fredi_jax.solvers.common.pricing.rounding import price_and_round
from fredi_jax.solvers.stage_a.demand import LogDemand

_FIRST_CUTS = (0, 0.5, 0.8, 0.95, 1, 1.05, 1.25, 2)
_FEW_KINDS = 4


def solve(network: Network, demand: LogDemand, incumbent: Incumbent, effort: Effort) -> None:
    """Maximise Σ ρ ln w."""
    price = demand.price(np.arange(network.ues), network.pooled_capacity)
    priced = price_and_round(network, demand, price, incumbent, effort)
    if effort.start_only or incumbent.settled(effort):
        ensure_fit(network, demand, priced, incumbent, effort)
        return
    branch = functools.partial(_branch, network, demand, priced, incumbent, effort)
    kinds = len(np.unique(np.column_stack([demand.weight, demand.cap]), axis=0))
    refine(network, demand, priced, incumbent, effort, branch, alike=kinds <= _FEW_KINDS)
    if not incumbent.done(effort):
        branch()


def _branch(
    network: Network,
    demand: LogDemand,
    priced: PriceBound,
    incumbent: Incumbent,
    effort: Effort,
    most_binaries: float = math.inf,
    most_nodes: int | None = None,
) -> None:
    if len(network.ue) > most_binaries:
        return
    model = _CutModel(network, demand)
    if most_nodes:
        model.set(mip_max_nodes=most_nodes)
    for multiple in _FIRST_CUTS:
        model.cut(multiple * np.maximum(priced.capacity_price, demand.lowest_price.min()))
    if incumbent.choice is not None:
        model.cut(demand.server_prices(network, incumbent.choice))

    def take(answer: MilpResult) -> None:
        incumbent.tighten(answer.bound)
        if answer.taken is not None:
            incumbent.offer(answer.taken, *demand.split(network, answer.taken))

    while not incumbent.done(effort):
        start = None if incumbent.choice is None else model.start(incumbent.choice)
        taken = model.solve(effort.to(effort.tolerance / 2), start, take).taken
        if taken is None or effort.over() or not model.cut(demand.server_prices(network, taken)):
            break


class _CutModel(AssociationModel):
    """UEs of the same weight and cap are one kind. The cuts see only how many of each kind a
    server has, so that branching need not try the same counts with other names."""

    def __init__(self, network: Network, demand: LogDemand) -> None:
        links = np.arange(len(network.ue))
        super().__init__(network, links, np.zeros(len(links)))
        self.demand = demand
        self.known: set[tuple[int, float]] = set()
        keys = np.stack([network.server, demand.weight[network.ue], demand.cap[network.ue]], 1)
        _, self.example, self.group, sizes = np.unique(
            keys, axis=0, return_index=True, return_inverse=True, return_counts=True
        )
        self.counts = self.add_columns(np.zeros(len(sizes)), 0, sizes, whole=True)
        self.values = self.add_columns(np.ones(network.servers), -np.inf, np.inf)
        self.add_rows(
            np.concatenate([self.group, np.arange(len(sizes))]),
            np.concatenate([links, self.counts]),
            np.repeat([1, -1], [len(links), len(sizes)]),
            np.zeros(len(sizes)),
            lower=0,
        )
        # Presolve would substitute the counts away.
        self.set(presolve="off", mip_heuristic_run_feasibility_jump=False)

    def cut(self, prices: Float[np.ndarray, " server"]) -> bool:
        """Add θ ≤ μW + Σ φ(μ) × count for each server. Returns whether any cut was new."""
        new = np.array([cut not in self.known for cut in enumerate(prices)])
        self.known.update(enumerate(prices))
        example = self.example[new[self.network.server[self.example]]]
        server, row = self.network.server[example], new.cumsum() - 1
        surplus = self.demand.surplus(self.network.ue[example], prices[server])
        self.add_rows(
            np.concatenate([row[server], row[new]]),
            np.concatenate([self.counts[self.group[example]], self.values[new]]),
            np.concatenate([-surplus, np.ones(new.sum())]),
            (prices * self.network.capacity)[new],
        )
        return bool(new.any())

    def start(self, choice: Choice) -> np.ndarray:
        """The values of all columns for an association."""
        taken = np.bincount(choice, minlength=len(self.links))
        capacity, _ = self.demand.split(self.network, choice)
        worth = self.demand.weight * np.log(capacity)
        values = np.bincount(self.network.server[choice], worth, self.network.servers)
        return np.concatenate([taken, np.bincount(self.group, taken), values])
