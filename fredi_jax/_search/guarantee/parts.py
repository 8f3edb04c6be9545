"""The outcomes of a few thousand pairs on the two parts of one UE's events, in one engine call."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from fredi_jax._search.engines import run as engines
from fredi_jax._search.guarantee import split
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.question.axis import Pairs, ThresholdAxis
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.rule import comparable
from fredi_jax._search.space import Space

_THRESHOLDS = 160
_LEAST_ROOM = 512  # events in a sample after padding, so that short traces share a compilation
_WIDEST_MARGIN = 30.0  # stands in for that of a score of 0 or 1

# A layout part may hold one critical event or none, which cannot rank pairs. So its critical events
# are joined by stand-ins worth so many events: the normal ones mirrored to the critical side, and a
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


def outcomes(ue: Batch, space: Space) -> Parts:
    """Split the events of one UE, pick pairs by the layout part, and count both parts."""
    values, labels = ue.values[0, : ue.events[0]], ue.labels[0, : ue.events[0]]
    order = split.shuffled(values, labels)
    values, labels = values[order], labels[order]
    prevalence = float(ue.conditions.prevalence[0])
    in_layout = split.in_layout(labels, by_class=not np.isnan(prevalence))
    layout, tested = (
        [values[part & (labels == label)] for label in (0, 1)] for part in (in_layout, ~in_layout)
    )
    mirrored = _mirrored(layout[0], layout[1], ue.form)
    pairs = _few_pairs(_as_batch(ue, [np.concatenate([*layout, mirrored])]), space)

    samples = [*layout, *tested, mirrored]
    room = max(1 << (max(map(len, samples)) - 1).bit_length(), _LEAST_ROOM)
    batch = _as_batch(ue, samples, room)
    tally = engines.tally(batch, pairs, space.engine)
    sizes = batch.events.astype(np.float64)
    offloaded = tally.fp / np.maximum(sizes, 1)[:, None]
    depth = tally.cost / np.maximum(sizes * batch.units.costs[:, 0, -1], 1)[:, None]

    def of(classes: list[int]) -> Outcomes:
        macs = ue.macs[0, 0], ue.macs[0, -1], ue.full_macs[0]
        return Outcomes(offloaded[classes], depth[classes], sizes[classes], prevalence, *macs)

    seen = of([0, 1])
    smoothed = seen
    for sample, weight in ((4, _MIRRORED_WEIGHT), (0, _NORMAL_WEIGHT)):
        smoothed += replace(of([0, sample]), sizes=np.array([0, weight]))
    return Parts(pairs, replace(smoothed, sizes=np.maximum(seen.sizes, 0.5)), seen, of([2, 3]))


def _as_batch(ue: Batch, samples: list[np.ndarray], room: int | None = None) -> Batch:
    """Each sample as a UE of its own, all of whose events count as normal and weigh 1."""
    copies = np.zeros(len(samples), int)
    return Batch.padded(
        ue.form,
        samples,
        [0] * len(samples),
        room or len(samples[0]),
        macs=ue.macs[copies],
        full_macs=ue.full_macs[copies],
        conditions=ue.conditions.of(copies)._replace(prevalence=np.full(len(samples), np.nan)),
    )


def _mirrored(normal: np.ndarray, critical: np.ndarray, form: str) -> np.ndarray:
    """The normal events, turned about their mean and moved to that of the critical ones."""
    if not len(normal):
        return normal
    margins = [x if form == "margins" else logit(x) for x in (normal, critical)]
    own, theirs = (np.clip(x.astype(np.float64), -_WIDEST_MARGIN, _WIDEST_MARGIN) for x in margins)
    mean, spread = own.mean(0), own.std(0)
    ramp = np.arange(1, len(mean) + 1) / len(mean)
    guess = mean + _SEPARATION * ramp * spread
    centre = (theirs.sum(0) + guess) / (len(theirs) + 1)
    images = centre - (own - mean)
    return (images if form == "margins" else expit(images)).astype(normal.dtype)


def _few_pairs(layout: Batch, space: Space) -> Pairs:
    """The policy's pairs on at most `_THRESHOLDS` thresholds, closest where events crowd."""
    values = layout.values[0]
    if space.policy == "single":
        pairs = space.pairs(layout)
        kept = np.unique(np.linspace(0, len(pairs.low) - 1, 2 * _THRESHOLDS).round().astype(int))
        low, high = (pairs.axis.values[side[kept]] for side in (pairs.low, pairs.high))
        return Pairs.listed(low, high, pairs.axis.as_margins)
    axis = space.axis(layout)
    if len(axis.values) <= _THRESHOLDS:
        return Pairs.every(ThresholdAxis(axis.values, axis.as_margins))
    records = np.concatenate([f.accumulate(values, axis=1) for f in (np.minimum, np.maximum)])
    records = np.unique(records)
    edges = comparable(axis.values, axis.as_margins, layout.form, values.dtype)
    records = records[(records >= edges[1]) & (records <= edges[-2])]
    wanted = np.linspace(0, len(edges) - 1, _THRESHOLDS).astype(int)
    if len(records):
        places = np.linspace(0, len(records) - 1, _THRESHOLDS - 2).astype(int)
        wanted[1:-1] = edges.searchsorted(records[places])
    # Quantiles that fall on one threshold move on to its neighbours.
    ahead = np.maximum.accumulate(wanted - np.arange(_THRESHOLDS))
    kept = np.minimum(ahead, len(edges) - _THRESHOLDS) + np.arange(_THRESHOLDS)
    return Pairs.every(ThresholdAxis(axis.values[kept], axis.as_margins))
