"""How fair the plans with the best total utility can be.

At a fixed Σ U, Jain's index (Σ U)² / (N Σ U²) depends on Σ U² alone, which is linear in the
options that the UEs pick.
"""

import numpy as np

from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import Incumbent, Network
from fredi_jax.solvers.common.pricing.prices import lowest_bound
from fredi_jax.solvers.joint import search as _joint
from fredi_jax.solvers.joint.knapsack import Options
from fredi_jax.solvers.joint.subsets import solve_small

# Totals that differ by less than this are the same total.
_SAME = 1e-6


def jain_envelope(
    network: Network, options: Options, best: Incumbent, effort: Effort
) -> tuple[float, float] | None:
    """The least and greatest Jain's index at the total of `best`; None if unproven in time."""
    if best.value <= 0:
        return None
    most, least = (_extreme_squares(network, options, best, sign, effort) for sign in (1, -1))
    if most is None or least is None:
        return None
    scale = best.value**2 / network.ues
    return min(scale / most, 1), min(scale / least, 1)


def _extreme_squares(
    network: Network, options: Options, best: Incumbent, sign: int, effort: Effort
) -> float | None:
    """The greatest (`sign` 1) or least (−1) Σ U²."""
    assert best.choice is not None
    squares = np.where(np.isfinite(options.value), options.value, 0) ** 2

    # A slight tilt makes the squares break ties between equal totals, and nothing more.
    tilted = Options(options.size, options.value + sign * _SAME / network.ues * squares)
    capacity = _proven_capacities(network, tilted, best, effort)
    if capacity is not None:
        slots = np.arange(network.ues), (options.size == capacity[:, None]).argmax(1)
        if abs(options.value[slots].sum() - best.value) <= _SAME:
            return float(squares[slots].sum())
    if not effort.left:
        return None

    priced = lowest_bound(network, options, effort)
    allowed = _joint.contenders(network, options, priced, best.value - _SAME)
    model = _joint.OptionModel(network, options, allowed, sign * squares)
    columns, total = np.arange(len(model.links)), np.array([best.value + _SAME])
    model.add_rows(0 * columns, columns, options.value[model.slots], total, best.value - _SAME)
    answer = model.solve(effort, model.start(best))
    if answer.taken is None:
        return None
    found = float(squares[model.slots][answer.taken].sum())
    return found if answer.bound - sign * found <= 2 * effort.tolerance else None


def _proven_capacities(
    network: Network, options: Options, start: Incumbent, effort: Effort
) -> np.ndarray | None:
    """The capacities of an exact optimum, where one is found without branching."""
    assert start.choice is not None
    if small := solve_small(network, options, effort.tuning):
        return small.capacity
    pooled = _joint.pool(network, options)
    if pooled.bound - pooled.value > 1e-13 * network.ues:
        return None
    capacity = options.size[np.arange(network.ues), pooled.option]
    choice = _joint.fit_pooled(network, options, pooled, start.choice, effort)
    loads = np.bincount(network.server[choice], capacity, network.servers)
    return capacity if (loads <= network.capacity).all() else None
