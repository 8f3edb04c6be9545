"""The best pairs on the traces themselves: Algorithm 1 of the paper, with further limits."""

import numpy as np

from fredi_jax._search.engines.best import Demands, Winners
from fredi_jax._search.engines.tally import round_up
from fredi_jax._search.packing import WORD_BITS
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.rates import Counts
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps, leaders

# Relative slack for limits that are computed in floats, so that meeting one exactly counts.
_ROUNDING = 1e-14
_ENERGY_ROUNDING = 1e-12


def search(batch: Batch, space: Space, limits: Limits) -> Steps:
    """The best pair at each limit on the offload rate."""
    demands = _demands(batch, limits)
    axis, winners = space.best(batch, demands)
    counts = _counts(batch, winners)
    envelope = (
        (counts.tp / np.maximum(counts._sent, 1)).max(1) * batch.units.total / batch.positives
    )
    if limits.objective == "saving":
        axis, winners = space.best(batch, demands._replace(max_loads=_max_loads(batch, limits)))
        counts = _counts(batch, winners)

    # In order of load, after a stand-in for no pair. Of pairs with equal merit the first stays.
    used = np.flatnonzero(winners.found.any(0))
    load = np.where(winners.found, counts.load, np.inf)[:, used]
    ties = [counts.fp[:, used], winners.tally.cost[:, used]] if limits.objective == "load" else []
    order = np.lexsort([*ties, load])
    ue = np.arange(len(batch))[:, None]
    rate = np.pad(load[ue, order], [(0, 0), (1, 0)], constant_values=-np.inf)
    slots = np.pad(used[order], [(0, 0), (1, 0)])
    leader = leaders(_merit(limits, counts, winners)[ue, slots], np.isfinite(rate))
    found, chosen = leader > 0, (ue, slots[ue, leader])
    return Steps(
        rate=rate,
        found=found,
        tp=counts.tp[chosen] * found,
        fp=counts.fp[chosen] * found,
        saving=np.where(found, batch.saving(winners.tally.cost[chosen]), 0),
        low=np.where(found, axis.values[winners.low[chosen]], np.nan),
        high=np.where(found, axis.values[winners.high[chosen]], np.nan),
        forecast=np.zeros((len(batch), 1)),
        envelope=envelope,
        as_margins=np.full(len(batch), axis.as_margins),
    )


def _counts(batch: Batch, winners: Winners) -> Counts:
    tp, fp, _ = winners.tally
    return Counts(tp, fp, batch.events, batch.positives, batch.units.weights)


def _merit(limits: Limits, counts: Counts, winners: Winners) -> np.ndarray:
    """The objective, or a whole number in the same order."""
    match limits.objective:
        case "tpr":
            return counts.tp
        case "f1":
            return counts.f1
        case "saving":
            return -winners.tally.cost
        case _:
            return -counts._sent


def _demands(batch: Batch, limits: Limits) -> Demands:
    """The limits in the whole units that the engines count in."""
    units, positives = batch.units, batch.positives
    max_fpr = 1 if limits.max_fpr is None else limits.max_fpr
    max_cost = np.full(len(batch), 2.0**WORD_BITS)
    if limits.min_saving is not None:
        macs = (1 - limits.min_saving + _ROUNDING) * batch.full_macs - batch.macs[:, 0]
        max_cost = np.clip(macs / units.unit * units.total, -1, max_cost)
    return Demands(
        min_tp=-whole(-(limits.min_tpr or 0) * positives),
        max_fp=whole(max_fpr * (batch.events - positives)),
        max_cost=whole(max_cost),
        weights=units.weights,
        energy=_energy(batch),
        max_loads=None,
    )


def _energy(batch: Batch) -> np.ndarray | None:
    """Joules in a period for each unit of cost and of load, and the most they may sum to."""
    own, units = batch.conditions, batch.units
    if np.isinf(own.max_energy_j).all():
        return None
    first_exit = own.period * own.joules_per_mac * batch.macs[:, 0]
    return np.column_stack(
        [
            own.period / units.total * own.joules_per_mac * units.unit,
            own.period / units.total * own.joules_per_offload,
            own.max_energy_j * (1 + _ENERGY_ROUNDING) - first_exit,
        ]
    )


def _max_loads(batch: Batch, limits: Limits) -> np.ndarray:
    """[ue, capacity]: the highest weighted count of offloaded events that each capacity admits."""
    period, total = batch.conditions.period[:, None], batch.units.total[:, None]
    rates = limits.max_rates(period, np.arange(round_up(int(period.max()) + 1)))
    nearest = np.round(rates * total).astype(np.int64)
    return nearest - (nearest / total > rates)
