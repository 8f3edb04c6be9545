"""Choosing a short sequence of exits among many, and the view and pooling that they share.

The search is greedy: it adds, drops or shifts one exit at a time, while that raises the mean TPR
over the operating points by more than the price of an exit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Self

import numpy as np
from jaxtyping import Float

from fredi_jax._base import groups
from fredi_jax.models._cost import StageCost, cumulative_macs
from fredi_jax.models._exits import Exit, Pooling
from fredi_jax.training._choice import judge
from fredi_jax.training._choice.judge import Trial
from fredi_jax.training._choice.linear import calibration
from fredi_jax.training._recipe import Setup
from fredi_jax.training._runs.record import Step
from fredi_jax.training._scores import Labels, average_precision

Exits = tuple[Exit, ...]

# An exit that has a successor should ask for more evidence than the last, above all before it
# spends the budget. Its log odds are scaled and shifted by these.
_EARLY = 0.75, -0.75
# What each saving counts in the mean TPR. Reaching 0.9 takes a weak first exit, which harms all
# the other points.
_SAVING_WEIGHTS = {0.0: 0.5, 0.5: 1, 0.6: 1, 0.7: 1, 0.8: 1}
_EXIT_PRICE = 0.001  # in mean TPR
_OVERSIZE_PRICE = 0.03  # of an exit whose feature map exceeds the payload
_WEAKEST_SUCCESSOR = 0.8  # a later exit must separate the kinds this well, relative to an earlier
_SHIFTS = (-2, -1, 1, 2)  # possible stages that an exit may move by
_PRIOR_IMAGES = 200  # with so many images (or groups) of a kind, half of their spread is smoothed
_SETUP_PRICE = 0.005  # in average precision, of the change view and of the peak head each
_COST_PRICE = 0.005  # likewise, of a last exit that costs as much as the plain network


@dataclass(frozen=True)
class Candidates:
    """Every possible exit, with its margins on images that its head has not seen.

    Attributes:
        group: a code for each image, or None where the corpus has no groups.
        view_macs: spent on each image before the network.
    """

    margins: Mapping[Exit, Float[np.ndarray, " image"]]
    labels: Labels
    costs: Mapping[int, Sequence[StageCost]]
    full_macs: int
    group: np.ndarray | None = None
    pooling: Pooling = "mean"
    view_macs: int = 0

    def take(self, images: np.ndarray) -> Self:
        """The same exits on some of the images."""
        margins = {exit: column[images] for exit, column in self.margins.items()}
        group = None if self.group is None else self.group[images]
        return replace(self, margins=margins, labels=self.labels[images], group=group)

    def calibrated(self, on: np.ndarray | slice = np.s_[:]) -> Self:
        """The margins as log odds, by a scale and an offset fitted `on` some of the images."""
        margins = {}
        for exit, column in self.margins.items():
            scale, offset = calibration(column[on], self.labels[on])
            margins[exit] = scale * column + offset
        return replace(self, margins=margins)

    def trial(self, exits: Exits, *, cautious: bool = True) -> Trial:
        """The sequence of these `exits`, whose early ones are `cautious`."""
        margins = np.stack([self.margins[exit] for exit in exits], axis=1)
        if cautious:
            scales, offsets = np.transpose(caution(exits))
            margins = margins * scales + offsets
        macs = self.view_macs + cumulative_macs(exits, self.costs, self.pooling)
        return Trial(margins, self.labels, macs / self.full_macs)

    def smoothed(self) -> Self:
        """Many simulated images, with the same means and like spread and correlation.

        TPR at a small budget hangs on a handful of normal images, and a search over dozens of exits
        would fit their luck. So each image keeps a part of its deviation from the mean of its kind,
        and Gaussian noise makes up the rest: the fewer the images or groups, the more.
        """
        margins = np.stack(list(self.margins.values()), axis=1)
        means = np.array([margins[self.labels == kind].mean(0) for kind in (0, 1)])
        deviations = margins - means[self.labels]
        variances, axes = np.linalg.eigh(deviations.T @ deviations / len(margins))
        random, parts = np.random.default_rng(0), []
        for kind in (0, 1):
            own = deviations[self.labels == kind]
            units = (
                len(own) if self.group is None else groups.count(self.group[self.labels == kind])
            )
            kept = units / (units + _PRIOR_IMAGES)
            count = -(-len(own) // judge.IMAGES) * judge.IMAGES
            own = random.permutation(own)[np.arange(count) % len(own)]
            noise = random.standard_normal(own.shape) @ (axes * np.sqrt(variances.clip(0))).T
            parts.append(
                means[kind] + np.sqrt(kept) * own + np.sqrt(1 - kept) * (noise - noise.mean(0))
            )
        columns = dict(zip(self.margins, np.concatenate(parts).T.copy(), strict=True))
        labels = np.repeat([0, 1], list(map(len, parts)))
        return replace(self, margins=columns, labels=labels, group=None)

    def precision(self, exit: Exit) -> float:
        """The average precision of one exit by itself."""
        return average_precision(self.margins[exit], self.labels)

    def separation(self, exit: Exit) -> float:
        """The distance between the mean margins of the two kinds, in their deviations."""
        normal, critical = (self.margins[exit][self.labels == kind] for kind in (0, 1))
        spread = np.sqrt((normal.var() + critical.var()) / 2)
        return max(critical.mean() - normal.mean(), 0) / max(spread, 1e-9)


def caution(exits: Exits) -> list[tuple[float, float]]:
    """The scale and offset that take each exit's log odds to its margin."""
    return [*[_EARLY] * (len(exits) - 1), (1, 0)]


def best_setup(candidates: Mapping[Setup, Candidates]) -> tuple[Setup, dict[Setup, Exit]]:
    """The setup whose best exit has the highest average precision, and each setup's best exit.

    That measure looks at the top of the ranking, which is what a budget offloads. From one set of
    sites to another it also picks more steadily than the AUC.
    """
    best = {setup: max(one.margins, key=one.precision) for setup, one in candidates.items()}

    def merit(setup: Setup) -> float:
        price = _SETUP_PRICE * ((setup.view == "change") + (setup.pooling == "peak"))
        return candidates[setup].precision(best[setup]) - price

    return max(best, key=merit), best


def choose(candidates: Candidates, sizes: Sequence[int], oversize: set[Exit]) -> list[Step]:
    """The moves of the search among calibrated exits at `sizes`. The last holds its result.

    Groups leave the TPR too uncertain to find the strongest exit by. With them, that is taken by
    its average precision and stays the last, and the search finds cheaper ones to go before it.
    """
    smooth, possible = candidates.smoothed(), [x for x in candidates.margins if x.size in sizes]

    def strength(exit: Exit) -> float:
        [cost] = candidates.trial((exit,)).costs
        price = _COST_PRICE * cost + _OVERSIZE_PRICE * (exit in oversize)
        return candidates.precision(exit) - price

    last = None if candidates.group is None else max(possible, key=strength)
    separation = {exit: smooth.separation(exit) for exit in possible}
    weights = [_SAVING_WEIGHTS.get(saving, 0) for saving in judge.SAVINGS]

    @cache
    def mean_tpr(exits: Exits) -> float:
        tpr = np.nan_to_num(judge.best(smooth.trial(exits)).tpr)
        return float(np.average(tpr.mean(0), weights=weights))

    def merit(exits: Exits) -> float:
        price = _EXIT_PRICE * len(exits) + _OVERSIZE_PRICE * len(oversize.intersection(exits))
        return mean_tpr(exits) - price

    def sensible(exits: Exits) -> bool:
        pairs = combinations([separation[exit] for exit in exits], 2)
        rising = all(later >= _WEAKEST_SUCCESSOR * earlier for earlier, later in pairs)
        return rising and last in (None, exits[-1])

    exits: Exits = max(filter(sensible, ((exit,) for exit in possible)), key=merit)
    steps = []
    while True:
        steps.append(Step(exits=list(exits), mean_tpr=mean_tpr(exits)))
        following = max([exits, *filter(sensible, _moves(exits, possible))], key=merit)
        if following == exits:
            return steps
        exits = following


def _moves(exits: Exits, possible: list[Exit]) -> Iterator[Exits]:
    """The sequences with one exit more, one less, or one at a nearby stage."""
    free = [exit for exit in possible if exit not in exits]
    if len(exits) < judge.MOST_EXITS:
        yield from (tuple(sorted([*exits, exit])) for exit in free)
    for old in exits:
        rest = tuple(exit for exit in exits if exit != old)
        if rest:
            yield rest
        row = [exit for exit in possible if exit.size == old.size]
        places = (row.index(old) + shift for shift in _SHIFTS)
        nearby = (row[place] for place in places if 0 <= place < len(row))
        yield from (tuple(sorted([*rest, exit])) for exit in nearby if exit in free)
