"""Thresholds that hold on new events, by Learn-then-Test (Angelopoulos et al., 2021).

One part of the events lays out a chain of pairs, from light to heavy. The rest tests them in that
order, each at the full risk level, and stops at the first that fails. A pair that breaks a limit
is accepted only if the first such pair in the chain passes its test, so the chance of accepting
any is at most the risk, however long the chain and however many limits there are.
"""

import math

import numpy as np

from fredi_jax._search import engines
from fredi_jax._search.axis import Pairs
from fredi_jax._search.batches import Arrays, Batch
from fredi_jax._search.bounds import mean_upper, rate_upper
from fredi_jax._search.limits import Limits, max_cost
from fredi_jax._search.space import Space
from fredi_jax._search.tally import Tally

_LAYOUT_SHARE = 0.25
_LONGEST_CHAIN = 1024


def events_needed(limits: Limits, rate: float, normal_share: float) -> int | None:
    """About how many events it takes for a flawless pair to pass, or None if none can."""
    assert limits.confidence is not None
    demands = [(rate, 1.0)] + ([] if limits.max_fpr is None else [(limits.max_fpr, normal_share)])
    if any(limit == 0 for limit, _ in demands):
        return None
    tested = max(
        math.log(1 - limits.confidence) / math.log1p(-limit) / share if limit < 1 else 1
        for limit, share in demands
    )
    return math.ceil(math.ceil(tested) / (1 - _LAYOUT_SHARE))


def certified(batch: Batch, space: Space, limits: Limits) -> Arrays:
    """One UE's chain as options for `frontier`, scored on all its events.

    Each option's `rate` is the lowest limit on the offload rate under which the test reaches it.
    """
    assert limits.confidence is not None
    risk = 1 - limits.confidence
    # Files are often sorted by class, so the parts are drawn at random, always the same way.
    order = np.random.default_rng(0).permutation(batch.events[0])
    cut = math.ceil(_LAYOUT_SHARE * len(order))
    layout, test = batch.only(order[:cut]), batch.only(order[cut:])
    trials = len(order) - cut

    chain = _chain(layout, space, limits, trials, risk)
    seen, tested = _tally(layout, chain, space), _tally(test, chain, space)
    passes = np.ones(len(chain.low), bool)
    if limits.max_fpr is not None:
        passes &= rate_upper(tested.fp, trials - int(test.labels.sum()), risk) <= limits.max_fpr
    if limits.min_saving is not None:
        passes &= _saving_lower(tested.cost / trials, batch, trials, risk) >= limits.min_saving
    load, fp, cost = (a + b for a, b in zip(seen, tested, strict=True))
    options = {
        "tp": np.where(np.logical_and.accumulate(passes), load - fp, -1),
        "fp": fp,
        "cost": cost,
        "low": chain.axis.values[chain.low],
        "high": chain.axis.values[chain.high],
        "rate": np.maximum.accumulate(rate_upper(tested.load, trials, risk)),
    }
    options = {name: array[None] for name, array in options.items()}
    return {**options, "as_margins": np.array([chain.axis.as_margins])}


def _tally(batch: Batch, pairs: Pairs, space: Space) -> Tally:
    return Tally(*(field[0] for field in engines.tally(batch, pairs, space.engine)))


def _saving_lower(mean_cost: np.ndarray, batch: Batch, trials: int, risk: float) -> np.ndarray:
    """A lower confidence bound on the saving, from the mean cost beyond the first exit."""
    first, full = batch.costs[0, [0, -1]]
    share = mean_upper(np.minimum(mean_cost / max(full - first, 1), 1), trials, risk)
    return 1 - (first + share * (full - first)) / full


def _chain(layout: Batch, space: Space, limits: Limits, trials: int, risk: float) -> Pairs:
    """The best pairs on the layout part, by load. Any chain is valid; a good one fails late."""
    allowed = _cautious_cost(layout, limits, trials, risk)
    best = {name: array[0] for name, array in space.best_by_load(layout, allowed).items()}
    tp, as_margins = best["tp"], bool(best["as_margins"])
    # Pairs that only add false positives here stay in: they find more on other events.
    keep = np.flatnonzero((tp >= 0) & (tp == np.maximum.accumulate(tp)))
    if not len(keep):  # the single policy can miss the saving everywhere; the test will say so
        middle = np.array([0.0 if as_margins else 0.5])
        return Pairs.listed(middle, middle, as_margins)
    low, high = best["low"][keep], best["high"][keep]
    if limits.max_fpr is not None and space.policy == "dual":
        within = keep - tp[keep] <= limits.max_fpr * (layout.events[0] - layout.labels.sum())
        anchor = np.argmax(np.where(within, tp[keep], -1))
        low, high = _nested_path(layout, space, low[anchor], high[anchor], allowed[0])
    thinned = np.unique(np.linspace(0, len(low) - 1, _LONGEST_CHAIN).round().astype(int))
    return Pairs.listed(low[thinned], high[thinned], as_margins)


def _cautious_cost(layout: Batch, limits: Limits, trials: int, risk: float) -> np.ndarray:
    """The cost limit, lowered so that pairs near it still pass on the tested part."""
    if limits.min_saving is None:
        return max_cost(layout, None)
    count, span = layout.events[0], layout.costs[0, -1] - layout.costs[0, 0]
    shares = np.linspace(0, 1, 201)
    # One standard error of the layout's own estimate, at the widest spread a share can have.
    plausible = np.minimum(shares + np.sqrt(shares * (1 - shares) / count), 1)
    safe = shares[_saving_lower(plausible * span, layout, trials, risk) >= limits.min_saving]
    return np.array([int(safe.max(initial=0) * span * count)])


def _nested_path(
    layout: Batch, space: Space, low: float, high: float, allowed_cost: int
) -> tuple[np.ndarray, np.ndarray]:
    """A path through (low, high) on which neither threshold rises.

    By Lemma 1 its false positives only grow, so the test runs on until the FPR limit really binds.
    The best pairs at each load would each risk an early stop on one stray false positive. The path
    follows the diagonal to the highest α_u that is cheap enough, lowers α_l, and then lowers α_u.
    """
    axis = space.axis(layout)
    down = axis.values[axis.values >= low][::-1]
    row = Pairs.listed(np.full_like(down, low), down, axis.as_margins)
    cheap = (_tally(layout, row, space).cost <= allowed_cost) & (down < axis.values[-1])
    turn = int(np.argmax(cheap | (down <= high)))
    lows = np.concatenate([down, np.full(len(down) - turn - 1, low)])
    highs = np.concatenate([down[:turn], np.full(len(down) - turn, down[turn]), down[turn + 1 :]])
    return lows, highs
