"""The joint problem for a handful of UEs, solved by tabulating every subset of them."""

import math

import numpy as np

from fredi_jax.solvers.common.network import FULL, Incumbent, Network
from fredi_jax.solvers.common.tuning import Tuning
from fredi_jax.solvers.joint.knapsack import Options

_MAX_WORK = 20_000_000
_MAX_ASSOCIATIONS = 100_000


def solve_small(network: Network, options: Options, tuning: Tuning) -> Incumbent | None:
    """The proven optimum, or None if the instance is too large for this method."""
    if network.ues > tuning.few_ues:
        return None
    supplies = np.minimum(network.capacity, options.size.max(1).sum()).astype(np.int64)
    reach = np.bincount(network.ue).tolist()
    work = 2**network.ues * (int(supplies.max()) + 1) * options.size.shape[1]
    if work > _MAX_WORK or math.prod(reach) > _MAX_ASSOCIATIONS:
        return None
    worth = _subset_values(options, supplies.max())

    choices = np.indices(reach).reshape(network.ues, -1).T + network.first
    servers, shares = network.server[choices], network.share[choices]
    values = np.zeros(len(choices))
    for server in np.unique(network.server):
        here = servers == server
        values += worth[here @ (1 << np.arange(network.ues)), supplies[server]]
        values[(shares * here).sum(1) > FULL] = -np.inf
    incumbent = Incumbent(bound=float(values.max()))
    if incumbent.bound > -np.inf:
        best = choices[values.argmax()]
        incumbent.offer(best, *options.split(network, best))
    return incumbent


def _subset_values(options: Options, supply: int) -> np.ndarray:
    """[subset, capacity]: the most that the UEs in a bit mask are worth together."""
    without = np.zeros((1, supply + 1))
    for sizes, values in zip(options.size.astype(np.int64), options.value, strict=True):
        joined = np.full(without.shape, -np.inf)
        usable = np.isfinite(values) & (sizes <= supply)
        for size, value in zip(sizes[usable], values[usable], strict=True):
            shifted = joined[:, size:]
            np.maximum(shifted, without[:, : supply + 1 - size] + value, out=shifted)
        without = np.vstack([without, joined])
    return without
