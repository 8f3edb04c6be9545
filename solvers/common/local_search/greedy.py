"""Associations made one UE at a time."""

from collections.abc import Callable, Iterable

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.network import FULL, Choice, Network

# How much a UE likes each of its links.
Liking = Callable[[Int[np.ndarray, " link"], Float[np.ndarray, " server"]], np.ndarray]


def in_turn(
    network: Network,
    ues: Iterable[int],
    liking: Liking,
    size: Float[np.ndarray, " ue"],
    start: Choice | None = None,
) -> Choice:
    """Give each of `ues` the link it likes best among those with bandwidth left, or NOBODY.

    `liking` gets a UE's links, and the total `size` of the UEs that each server has so far. The
    UEs that have a link in `start` keep it.
    """
    choice = np.full(network.ues, NOBODY) if start is None else start.copy()
    taken = choice[choice != NOBODY]
    used = network.bandwidth_used(taken).astype(float)
    load = 1.0 * np.bincount(network.server[taken], size[network.ue[taken]], network.servers)
    ends = np.append(network.first, len(network.ue))
    for ue in ues:
        links = np.arange(ends[ue], ends[ue + 1])
        links = links[used[network.server[links]] + network.share[links] <= FULL]
        if len(links):
            choice[ue] = link = links[np.argmax(liking(links, load))]
            used[network.server[link]] += network.share[link]
            load[network.server[link]] += size[ue]
    return choice


def least_loaded(network: Network, size: Float[np.ndarray, " ue"]) -> Liking:
    """For the server whose load, with the UE's own, is the least share of its capacity."""
    supply = np.maximum(network.capacity, 1e-9)

    def liking(links: np.ndarray, load: np.ndarray) -> np.ndarray:
        server = network.server[links]
        share = (load[server] + size[network.ue[links]]) / supply[server]
        return np.where(share <= share.min() * FULL, -network.bandwidth_hz[links], -np.inf)

    return liking
