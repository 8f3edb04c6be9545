"""How sure a figure is, when the images of a group are alike. This module imports no JAX.

The jackknife leaves out one group at a time. Its variance says how many independent images the
figure is worth, and that count gives a Clopper–Pearson interval (Korn and Graubard's method).
"""

from collections.abc import Callable
from typing import Self

import numpy as np
from pydantic import BaseModel
from scipy import special

from fredi_jax._base import groups

FEWEST_GROUPS = 4  # that hold each kind of image
_FEWEST_EFFECTIVE = 2.5  # of them, where some groups are far larger than others
_BLOCKS = 50  # more groups than this are left out several at a time
_LARGE_GROUP = 20  # images of a kind, from which a single group's figure is worth foretelling
_TAIL = 0.025


class Interval(BaseModel):
    """Where a figure lies with 95% confidence, as (low, high).

    Attributes:
        average: over many new groups.
        one_group: at a single new group; None where groups are small.
    """

    average: tuple[float, float]
    one_group: tuple[float, float] | None = None

    def lowered(self, by: float) -> Self:
        """The same about a figure that is less `by` this much."""
        return self.model_validate(
            {name: [max(end - by, 0) for end in ends] for name, ends in self if ends}
        )


def holding_each_kind(group: np.ndarray, labels: np.ndarray) -> int:
    """The number of groups with critical images or with normal ones, whichever is less."""
    return min(groups.count(group[labels == kind]) for kind in (0, 1))


def enough(group: np.ndarray, labels: np.ndarray) -> bool:
    """Whether there are enough groups to judge by."""
    many = holding_each_kind(group, labels) >= FEWEST_GROUPS
    return many and _effective(group, labels) >= _FEWEST_EFFECTIVE


def _effective(group: np.ndarray, labels: np.ndarray) -> float:
    """Kish's count of equally large groups, for the kind that has fewer."""
    sizes = [np.bincount(group[labels == kind]) for kind in np.unique(labels)]
    return min(size.sum() ** 2 / (size**2).sum() for size in sizes)


def interval(
    measure: Callable[[np.ndarray], float], group: np.ndarray, labels: np.ndarray
) -> Interval:
    """The interval of a figure between 0 and 1, which `measure` takes of a mask of the images."""
    # Dealt out in turn, so that no block holds all the groups of a rare kind.
    _, group = np.unique(group, return_inverse=True)
    rare = labels == min(np.unique(labels), key=lambda kind: groups.count(group[labels == kind]))
    order = np.argsort(np.bincount(group, rare) == 0, kind="stable")
    block = order.argsort()[group] % _BLOCKS
    figure = measure(block >= 0)
    without = [measure(block != one) for one in range(block.max() + 1)]
    variance, count = (len(without) - 1) * np.var(without), _effective(group, labels)
    worth = count  # if a perfect figure shows no variance, each group counts as one image
    if variance > 1e-12:
        freedom = max(min(count, len(without)) - 1, 1)
        worth = np.clip(figure * (1 - figure) / variance, 1, len(labels))
        worth *= (special.ndtri(_TAIL) / special.stdtrit(freedom, _TAIL)) ** 2
    found = Interval(average=_clopper_pearson(figure, worth))
    kinds = np.unique(labels)
    if np.bincount(labels)[kinds].min() >= _LARGE_GROUP * count:
        # An AUC within one group can stray further than that group moves the AUC of all.
        whole = set.intersection(*(set(group[labels == kind].tolist()) for kind in kinds))
        own = _prediction([measure(group == one) for one in whole]) if len(whole) > 2 else ()
        ends = *_clopper_pearson(figure, worth / (count + 1)), *own
        found.one_group = max(min(ends), 0), min(max(ends), 1)
    return found


def of_share(hits: np.ndarray, group: np.ndarray, labels: np.ndarray) -> Interval:
    """The interval of the share of the images that are `hits`."""
    return interval(lambda kept: hits[kept].mean(), group, labels)


def _prediction(figures: list[float]) -> tuple[float, float]:
    """Student's range for one more of these figures."""
    count = len(figures)
    half = -special.stdtrit(count - 1, _TAIL) * np.std(figures, ddof=1) * np.sqrt(1 + 1 / count)
    return float(np.mean(figures) - half), float(np.mean(figures) + half)


def _clopper_pearson(share: float, images: float) -> tuple[float, float]:
    hits, misses = share * images, (1 - share) * images
    return (
        float(special.betaincinv(hits, misses + 1, _TAIL)) if hits > 0 else 0.0,
        float(special.betaincinv(hits + 1, misses, 1 - _TAIL)) if misses > 0 else 1.0,
    )
