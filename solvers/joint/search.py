"""The paper's P0 on known response curves: one server and one capacity for each UE."""

import functools
import logging
import math

import numpy as np
from jaxtyping import Bool, Float

from fredi_jax.solvers.common.branching.refine import is_sparse, refine, tighten_by_counts
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.moves import Tables, improve
from fredi_jax.solvers.common.native.highs import MilpResult
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.network import Choice, Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import PriceBound, price_bounds
from fredi_jax.solvers.common.pricing.rounding import price_and_round
from fredi_jax.solvers.joint.knapsack import Options, Packing
from fredi_jax.solvers.joint.subsets import solve_small

_SLOW_COLUMNS = 20_000

_log = logging.getLogger(__name__)


def pool(network: Network, options: Options) -> Packing:
    """The best capacities if all servers were one. Its bound holds for every association."""
    return options.pack(np.arange(network.ues), network.pooled_capacity)


def upper_bound(network: Network, options: Options, effort: Effort) -> float:
    """The lowest bound that needs no branching."""
    if small := solve_small(network, options, effort.tuning):
        return small.bound
    pooled = pool(network, options)
    incumbent = Incumbent(bound=pooled.bound)
    for priced in price_bounds(network, options, pooled.price, effort):
        incumbent.tighten(priced.bound)
        if priced.fractional_value >= incumbent.bound - effort.tolerance:
            break
    if is_sparse(network, effort.tuning) and not effort.over():
        tighten_by_counts(network, options, priced, incumbent, effort)
    return incumbent.bound


def solve(network: Network, options: Options, incumbent: Incumbent, effort: Effort) -> None:
    """Improve `incumbent` until it is settled or time is up. A step runs only if a gap remains."""
    if small := solve_small(network, options, effort.tuning):
        incumbent.tighten(small.bound)
        if small.choice is not None:
            incumbent.offer(small.choice, small.capacity, small.value)
        return
    pooled = pool(network, options)
    incumbent.tighten(pooled.bound)
    if incumbent.choice is not None:
        incumbent.offer(incumbent.choice, *options.split(network, incumbent.choice))
    if incumbent.settled(effort):
        return
    priced = price_and_round(network, options, pooled.price, incumbent, effort)
    reachable = pooled.value <= incumbent.bound + effort.tolerance
    if not incumbent.settled(effort) and incumbent.choice is not None and reachable:
        choice = fit_pooled(network, options, pooled, incumbent.choice, effort)
        incumbent.offer(choice, *options.split(network, choice))
    branch = functools.partial(_branch, network, options, priced, incumbent, effort)
    refine(network, options, priced, incumbent, effort, branch)
    if not incumbent.done(effort):
        branch()


def fit_pooled(
    network: Network, options: Options, pooled: Packing, start: Choice, effort: Effort
) -> Choice:
    """Move and swap UEs so that the servers hold the pooled capacities, or nearly."""
    size = options.size[network.ue, pooled.option[network.ue]]
    # A server is worth min(0, its capacity − its load).
    tables = Tables(np.outer(network.capacity, [0, 1]), np.outer(-size, [0, 1]))
    choice = improve(network, tables, start, np.zeros(len(size)), 0, effort.to(0))
    return choice if network.fits(choice) else start


def contenders(
    network: Network, options: Options, priced: PriceBound, value: float
) -> Bool[np.ndarray, "link option"]:
    """The options that a plan worth at least `value` can use.

    A plan falls short of the prices' bound by at least what each UE loses at those prices.
    """
    size = options.size[network.ue]
    surplus = options.value[network.ue] - priced.capacity_price[network.server, None] * size
    surplus -= (priced.bandwidth_price[network.server] * network.share)[:, None]
    loss = priced.ue_price[network.ue, None] - surplus
    fitting = np.isfinite(loss) & (size <= network.capacity[network.server, None])
    return fitting & (loss <= priced.bound - value + 1e-9 * (network.ues + abs(priced.bound)))


class OptionModel(AssociationModel):
    """The MILP with a binary for each allowed option on each link, each worth its `values`."""

    def __init__(
        self,
        network: Network,
        options: Options,
        allowed: Bool[np.ndarray, "link option"],
        values: Float[np.ndarray, "ue option"],
    ) -> None:
        links, slots = np.nonzero(allowed)
        self.slots = network.ue[links], slots
        self.sizes = options.size[self.slots]
        super().__init__(network, links, values[self.slots])
        self.add_rows(network.server[links], np.arange(len(links)), self.sizes, network.capacity)

    def start(self, incumbent: Incumbent) -> np.ndarray | None:
        """The values of all columns for the best plan so far."""
        if incumbent.choice is None:
            return None
        ue = self.slots[0]
        return 1.0 * ((incumbent.choice[ue] == self.links) & (incumbent.capacity[ue] == self.sizes))


def _branch(
    network: Network,
    options: Options,
    priced: PriceBound,
    incumbent: Incumbent,
    effort: Effort,
    most_binaries: float = math.inf,
    most_nodes: int | None = None,
) -> None:
    allowed = contenders(network, options, priced, incumbent.value)
    if allowed.sum() > most_binaries:
        return
    model = OptionModel(network, options, allowed, options.value)
    if most_nodes:
        model.set(mip_max_nodes=most_nodes)
    elif len(model.links) > _SLOW_COLUMNS and effort.left == np.inf:
        _log.info("Branching to close the gap. This can be slow; a time limit or wider gap helps.")
    model.set(objective_target=incumbent.bound - effort.tolerance, presolve="off")

    def take(answer: MilpResult) -> None:
        if answer.taken is not None:
            value = float(options.value[model.slots][answer.taken].sum())
            incumbent.offer(model.links[answer.taken], model.sizes[answer.taken], value)
        incumbent.tighten(max(answer.bound, incumbent.value))

    model.solve(effort, model.start(incumbent), take)
