"""Improve an association by moving one UE or swapping two, many at a time."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL, Choice, Network
from fredi_jax.solvers.common.tuning import Moves


@dataclass(frozen=True)
class Tables:
    """A server is worth the least entry of its `base` plus the `gain` of each link in use."""

    base: Float[np.ndarray, "server price"]
    gain: Float[np.ndarray, "link price"]


class _ServerValues:
    """The servers' values under one association. A violation of bandwidth outweighs all else."""

    def __init__(self, network: Network, tables: Tables, choice: Choice) -> None:
        self.network, self.choice = network, choice
        self.gain = tables.gain
        self.totals = tables.base.copy()
        np.add.at(self.totals, network.server[choice], tables.gain[choice])
        self.used = network.bandwidth_used(choice)
        self.values = self._value(self.totals, self.used)

    def _value(self, totals: np.ndarray, used: np.ndarray) -> np.ndarray:
        violation = np.where(used > FULL, used - 1 + 1e-3, 0)
        return totals.min(axis=-1) - 1e4 * self.network.ues * violation

    def change(
        self, *, enter: np.ndarray | None = None, leave: np.ndarray | None = None
    ) -> np.ndarray:
        """What a server gains when the link `enter` joins it and the link `leave` goes."""
        server = self.network.server[leave if enter is None else enter]
        totals, used = self.totals[server], self.used[server]
        if enter is not None:
            totals, used = totals + self.gain[enter], used + self.network.share[enter]
        if leave is not None:
            totals, used = totals - self.gain[leave], used - self.network.share[leave]
        return self._value(totals, used) - self.values[server]


def improve(
    network: Network,
    tables: Tables,
    choice: Choice,
    appeal: Float[np.ndarray, " link"],
    target: float,
    effort: Effort,
) -> Choice:
    """Climb until the tables' value reaches `target` or nothing helps.

    Swaps are tried among the UEs that give up the least `appeal`. An association that exceeds a
    bandwidth is repaired first, also when time is up.
    """
    choice = choice.copy()
    worthwhile = max(1e-3 * effort.tolerance / network.servers, 1e-11 * network.ues)
    random = np.random.default_rng(0)
    for _ in range(effort.tuning.moves.passes):
        servers = _ServerValues(network, tables, choice)
        if servers.values.sum() >= target or (effort.over() and network.fits(choice)):
            break
        others = np.flatnonzero(choice[network.ue] != np.arange(len(network.ue)))
        gains = servers.change(enter=others) + servers.change(leave=choice)[network.ue[others]]
        if _apply(network, choice, others[:, None], gains - worthwhile):
            continue
        regret = appeal[choice[network.ue[others]]] - appeal[others]
        ranked = others[np.argsort(regret + 1e-4 * random.random(len(others)))]
        there, back = _swaps(network, choice, ranked, effort.tuning.moves)
        gains = servers.change(enter=there, leave=choice[network.ue[back]])
        gains += servers.change(enter=back, leave=choice[network.ue[there]])
        if not _apply(network, choice, np.stack([there, back], axis=1), gains - worthwhile):
            break
    return choice


def repaired(
    network: Network, choice: Choice, liking: Float[np.ndarray, " link"], effort: Effort
) -> Choice:
    """`choice` after the moves and swaps that relieve bandwidth. It may still not fit."""
    if network.fits(choice):
        return choice
    tables = Tables(np.zeros((network.servers, 1)), liking[:, None])
    return improve(network, tables, choice, liking - network.share, 0, effort.to(0))


def _swaps(
    network: Network, choice: Choice, ranked: np.ndarray, tuning: Moves
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of links in opposite directions, from the first of `ranked` between two servers."""
    origin, goal = network.server[choice[network.ue[ranked]]], network.server[ranked]
    pairs, pair = np.unique(
        np.minimum(origin, goal) * network.servers + np.maximum(origin, goal), return_inverse=True
    )
    way = 2 * pair + (origin < goal)
    order = np.argsort(way, kind="stable")
    way, ranked = way[order], ranked[order]
    rank = np.arange(len(way)) - np.searchsorted(way, way)
    width = int(np.clip(np.sqrt(tuning.swaps / max(len(pairs), 1)), 4, tuning.candidates))
    slots = np.full((2 * len(pairs), width), -1)
    slots[way[rank < width], rank[rank < width]] = ranked[rank < width]
    there, back = np.broadcast_arrays(slots[0::2, :, None], slots[1::2, None, :])
    filled = (there >= 0) & (back >= 0)
    return there[filled], back[filled]


def _apply(
    network: Network, choice: Choice, changes: Int[np.ndarray, "change link"], gains: np.ndarray
) -> bool:
    """Make the best changes that gain and share no server. Returns whether there was one."""
    best = np.flatnonzero(gains > 0)
    changes = changes[best[np.argsort(-gains[best], kind="stable")]]
    origin, goal = network.server[choice[network.ue[changes[:, 0]]]], network.server[changes[:, 0]]
    _, firsts = np.unique(origin * network.servers + goal, return_index=True)
    touched: set[int] = set()
    for index in np.sort(firsts):
        servers = {origin[index], goal[index]}
        if not servers & touched:
            touched |= servers
            choice[network.ue[changes[index]]] = changes[index]
    return bool(touched)
