"""The outcomes of a few thousand pairs on the two parts of one UE's events."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from fredi_jax._search.guarantee import split
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.question.axis import Pairs, ThresholdAxis
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.grouping import weighings
from fredi_jax._search.space import Space

_THRESHOLDS = 160
_WIDEST_MARGIN = 30.0  # stands in for that of a score of 0 or 1

# A layout part may hold one critical event or none, which cannot rank pairs. So its critical events
# are joined by stand-ins worth so many draws: the normal ones mirrored to the critical side, and a
# trace of the normal ones as they are, which ranks a heavier pair above a lighter one in a tie.
# These only order the tests. The promise holds whatever they are.
_MIRRORED_WEIGHT = 10.0
_NORMAL_WEIGHT = 0.1
_SEPARATION = 2.5  # of the classes at the last exit, in deviations, where no critical event tells


class Parts(NamedTuple):
    """`expected` is the layout part's outcome, smoothed. It knows nothing of the tested part."""

    pairs: Pairs
    expected: Outcomes
    layout: Outcomes
    tested: Outcomes
    in_layout: np.ndarray


def outcomes(ue: Batch, space: Space, group: split.Group) -> Parts:
    """Split the events of one UE, pick pairs by the layout part, and count both parts."""
    values, labels = ue.values[0, : ue.events[0]], ue.labels[0, : ue.events[0]]
    order = split.shuffled(values, labels, group)
    values, labels, group = values[order], labels[order], None if group is None else group[order]
    in_layout = split.in_layout(labels, group, by_class=not np.isnan(ue.conditions.prevalence[0]))
    normal, critical = (in_layout & (labels == label) for label in (0, 1))
    mirrored = _mirrored(values[normal], values[critical], ue.form)
    pairs = few_pairs(ue, np.concatenate([values[in_layout], mirrored]), space, _THRESHOLDS)

    # Five samples: the classes of the layout, those of the tested part, and the mirrored events.
    sample = np.append(labels + 2 * ~in_layout, np.full(len(mirrored), 4))
    weights = weighings(group, labels)
    weights = np.hstack([weights, weights[:, normal]])
    counted = Outcomes.counted(ue, pairs, np.concatenate([values, mirrored]), sample, weights, 5)

    expected = seen = counted.of_classes([0, 1])
    per_draw = seen.sizes.sum(1, keepdims=True) / seen.sizes.sum(1).min()
    for stand_ins, draws in ((4, _MIRRORED_WEIGHT), (0, _NORMAL_WEIGHT)):
        expected += replace(counted.of_classes([0, stand_ins]), sizes=per_draw * [0, draws])
    expected = replace(expected, sizes=np.maximum(seen.sizes, 0.5))
    return Parts(pairs, expected, seen, counted.of_classes([2, 3]), in_layout[order.argsort()])


def _mirrored(normal: np.ndarray, critical: np.ndarray, form: str) -> np.ndarray:
    """The normal events, turned about their mean and moved to that of the critical ones."""
    if not len(normal):
        return normal
    margins = [x if form == "margins" else scipy.special.logit(x) for x in (normal, critical)]
    own, theirs = (np.clip(x.astype(np.float64), -_WIDEST_MARGIN, _WIDEST_MARGIN) for x in margins)
    mean, spread = own.mean(0), own.std(0)
    ramp = np.arange(1, len(mean) + 1) / len(mean)
    guess = mean + _SEPARATION * ramp * spread
    centre = (theirs.sum(0) + guess) / (len(theirs) + 1)
    images = centre - (own - mean)
    return (images if form == "margins" else scipy.special.expit(images)).astype(normal.dtype)


def few_pairs(ue: Batch, values: np.ndarray, space: Space, most: int) -> Pairs:
    """The policy's pairs on at `most` so many thresholds, closest where these events crowd."""
    no_labels = np.zeros((1, len(values)), np.int32)
    layout = replace(ue, values=values[None], labels=no_labels, events=np.array([len(values)]))
    if space.policy == "single":
        pairs = space.pairs(layout)
        kept = np.unique(np.linspace(0, len(pairs.low) - 1, 2 * most).round().astype(int))
        low, high = (pairs.axis.values[side[kept]] for side in (pairs.low, pairs.high))
        return Pairs.listed(low, high, pairs.axis.as_margins)
    axis = space.axis(layout)
    if len(axis.values) <= most:
        return Pairs.every(ThresholdAxis(axis.values, axis.as_margins))
    records = np.concatenate([f.accumulate(values, axis=1) for f in (np.minimum, np.maximum)])
    records = np.unique(records)
    edges = axis.edges(ue.form, values.dtype)
    records = records[(records >= edges[1]) & (records <= edges[-2])]
    wanted = np.linspace(0, len(edges) - 1, most).astype(int)
    if len(records):
        places = np.linspace(0, len(records) - 1, most - 2).astype(int)
        wanted[1:-1] = edges.searchsorted(records[places])
    # Quantiles that fall on one threshold move on to its neighbours.
    ahead = np.maximum.accumulate(wanted - np.arange(most))
    kept = np.minimum(ahead, len(edges) - most) + np.arange(most)
    return Pairs.every(ThresholdAxis(axis.values[kept], axis.as_margins))
