"""The best pairs on the traces themselves: Algorithm 1 of the paper, with further limits."""

import numpy as np

from fredi_jax._search.engines.best import Demands, Winners
from fredi_jax._search.engines.tally import round_up
from fredi_jax._search.packing import WORD_BITS
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.limits import CRITICAL, NORMAL, Ceiling, Limits
from fredi_jax._search.question.rates import Counts
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps, leaders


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
        low=np.where(found, axis.at(winners.low[chosen]), np.nan),
        high=np.where(found, axis.at(winners.high[chosen]), np.nan),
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
    units, none = batch.units, np.zeros(len(batch), np.int64)
    normal = batch.events - batch.positives
    min_tp, max_fp, max_cost = none, normal, none + 2**WORD_BITS
    spending = []
    for ceiling in limits.ceilings(batch.conditions, batch.full_macs).values():
        among, per_offload, _, most = ceiling
        if among == CRITICAL:
            min_tp = np.maximum(min_tp, -whole(-most / per_offload * batch.positives))
        elif among == NORMAL:
            max_fp = np.minimum(max_fp, whole(most / per_offload * normal))
        elif (row := _in_units(batch, ceiling))[:, 1].any() or not row[:, 0].all():
            spending.append(row)
        else:  # computing alone has a price, which whole numbers can judge
            max_cost = np.minimum(max_cost, whole(np.clip(row[:, 2] / row[:, 0], -1, max_cost)))
    rows = np.stack(spending, 1) if spending else None
    return Demands(min_tp, max_fp, max_cost, units.weights, rows, max_loads=None)


def _in_units(batch: Batch, ceiling: Ceiling) -> np.ndarray:
    """[ue, 3]: the price of a unit of cost and of one of load, and the most they may sum to."""
    _, per_offload, per_mac, most = ceiling
    units, spare = batch.units, most - per_mac * batch.macs[:, 0]
    return np.column_stack([per_mac * units.unit / units.total, per_offload / units.total, spare])


def _max_loads(batch: Batch, limits: Limits) -> np.ndarray:
    """[ue, capacity]: the highest weighted count of offloaded events that each capacity admits."""
    period, total = batch.conditions.period[:, None], batch.units.total[:, None]
    rates = limits.max_rates(period, np.arange(round_up(int(period.max()) + 1)))
    nearest = np.round(rates * total).astype(np.int64)
    return nearest - (nearest / total > rates)
