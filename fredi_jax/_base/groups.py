"""Splits and resamples that keep each group whole.

A group is what must never stand on both sides of a split: a site, a patient, a burst of frames.
These functions take one code for each event, as `codes` gives them.
"""

import numpy as np
from numpy.typing import ArrayLike


def codes(groups: ArrayLike | None, events: int) -> np.ndarray:
    """Each event's group as 0, 1, 2 …, in order of first appearance. None is a group for each.

    >>> codes(["north", "east", "north"], 3).tolist(), codes(None, 3).tolist()
    ([0, 1, 0], [0, 1, 2])
    """
    if groups is None:
        return np.arange(events)
    _, first, inverse = np.unique(np.asarray(groups), return_index=True, return_inverse=True)
    return first.argsort().argsort()[inverse]


def count(group: np.ndarray) -> int:
    """The number of distinct groups among the events."""
    return len(np.unique(group))


def totals(group: np.ndarray, values: ArrayLike) -> np.ndarray:
    """The sums of `values` [event, ...] over each group's events, as [group, ...]."""
    values = np.asarray(values)
    shape = group.max(initial=-1) + 1, *values.shape[1:]
    sums = np.zeros(shape, np.result_type(values, np.int64))
    np.add.at(sums, group, values)
    return sums


def folds(
    group: np.ndarray, labels: np.ndarray, parts: int, generator: np.random.Generator
) -> np.ndarray:
    """Each event's fold, from 0 to `parts` − 1, with each class spread as evenly as groups allow.

    Groups are dealt in random order, each to the fold that holds the least of its classes. With
    at least `parts` groups no fold stays empty; with fewer, each group is a fold.
    """
    _, group = np.unique(group, return_inverse=True)
    _, label = np.unique(labels, return_inverse=True)
    counts = totals(group, np.eye(label.max() + 1)[label])
    shares = counts / counts.sum(0)
    order = generator.permutation(len(shares))
    # A group that fills half a fold goes early, while the others can still even it out.
    order = order[np.argsort(shares[order].max(1) < 0.5 / parts, kind="stable")]
    held, fold = np.zeros((parts, shares.shape[1])), np.empty(len(shares), np.int64)
    for one in order:
        fold[one] = np.lexsort((held.sum(1), held @ shares[one]))[0]
        held[fold[one]] += shares[one]
    return fold[group]


def halves(group: np.ndarray, labels: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """A mask of about half of each class's events, made of whole groups."""
    return folds(group, labels, 2, generator) == generator.integers(2)


def resamples(groups: int, draws: int, generator: np.random.Generator) -> np.ndarray:
    """[draw, group]: how often each group occurs in each bootstrap sample of the groups."""
    return generator.multinomial(groups, np.full(groups, 1 / groups), draws)
