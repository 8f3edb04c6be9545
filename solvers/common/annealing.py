"""Improve an association by exchanges that involve all servers at once.

In a turn, each server gives up a few random UEs, or none, as one group. An assignment problem
then deals the groups out again, one to a server, which finds the best of all chains and cycles of
moves. Noise in its values, fading from turn to turn, lets the search leave a local optimum.
"""

import numpy as np

from fredi_jax.solvers.common.demand import NOBODY, Demand, Sets, Valuation
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL, Choice, Network, Search

# How often a server gives up no UE, one and two.
_GROUP_ODDS = (0.2, 0.65, 0.15)
# The noise begins at this share of a server's part of the gap, and fades by the second factor.
_FIRST_NOISE, _FADING = eval(__import__("os").environ.get("NZ", "0.05,0.1"))
# Seconds between offers of the best association, which cost about as much as a few turns.
_OFFER_SECONDS = 0.5
CC, PP, F0, UP, DOWN, OFF = eval(__import__("os").environ.get("CC", "0,1,1e-1,1.2,0.9,0.05"))


def anneal(
    network: Network,
    demand: Demand,
    valuation: Valuation,
    turns: int,
    search: Search,
    effort: Effort,
) -> None:
    """Improve the plan of `search` for so many turns, or until it is settled."""
    assert search.choice is not None
    random = np.random.default_rng(turns)
    choice = best = search.choice
    record, due = search.value, effort.spent
    first = _FIRST_NOISE * (search.bound - search.value) / network.servers
    fine = np.full(network.servers, F0)
    for noise in first * _FADING ** np.linspace(0, 1, turns):
        choice, value = _exchange(network, valuation, choice, noise, fine, random)
        overdrawn = network.bandwidth_used(choice) > FULL
        fine = (
            np.where(overdrawn, np.minimum(fine * UP, 1e6), fine)
            if overdrawn.any()
            else fine * DOWN
        )
        if value > record + 1e-12 * abs(record) and network.fits(choice):
            best, record = choice, value
        if search.bound <= record + effort.tolerance or effort.over():
            break
        if record > search.value and effort.spent > due:
            search.offer(best, *demand.split(network, best))
            due = effort.spent + _OFFER_SECONDS
    search.offer(best, *demand.split(network, best))


def _exchange(
    network: Network,
    valuation: Valuation,
    choice: Choice,
    noise: float,
    fine,
    random: np.random.Generator,
) -> tuple[Choice, float]:
    """One turn: the new association and its value."""
    from scipy.optimize import linear_sum_assignment

    kept, moved = _give_up(network, choice, random)
    held = np.append(network.share[choice], 0)[kept].sum(1)
    used = network.shares[moved].sum(1) + held
    fitting = used <= 1.5
    np.fill_diagonal(fitting, True)
    source, server = np.nonzero(fitting)
    # All empty groups are worth the same to a server.
    empty = moved[:, 0] == NOBODY
    alike = np.where(empty, empty.argmax(), np.arange(network.servers))
    needed = alike[source] == source
    source, server = source[needed], server[needed]
    values, blurred = np.full((2, *fitting.shape), -np.inf)
    values[source, server] = valuation.unions(kept, moved, server, source)
    blurred[source, server] = (
        values[source, server]
        + noise * (random.gumbel(size=len(source)) - CC * used[source, server] ** PP)
        - fine[server] * np.where(used[source, server] > FULL, used[source, server] - 1 + OFF, 0)
    )

    source, server = linear_sum_assignment(blurred[alike], maximize=True)
    group, place = np.nonzero(moved != NOBODY)
    choice = choice.copy()
    choice[moved[group, place]] = network.link(moved[group, place], server[group])
    return choice, float(values[alike[source], server].sum())


def _give_up(network: Network, choice: Choice, random: np.random.Generator) -> tuple[Sets, Sets]:
    """The UEs that each server keeps, and those that it gives up."""
    ues = np.argsort(network.server[choice] + random.random(network.ues) / 2)
    server = network.server[choice[ues]]
    place = np.arange(network.ues) - np.searchsorted(server, server)
    beyond = place - random.choice(len(_GROUP_ODDS), network.servers, p=_GROUP_ODDS)[server]
    kept = np.full((network.servers, max(beyond.max() + 1, 1)), NOBODY)
    moved = np.full((network.servers, len(_GROUP_ODDS) - 1), NOBODY)
    stays = beyond >= 0
    kept[server[stays], beyond[stays]] = ues[stays]
    moved[server[~stays], place[~stays]] = ues[~stays]
    return kept, moved
