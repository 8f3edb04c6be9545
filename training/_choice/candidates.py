"""A head for every exit that a run could have, with margins of images that it has not seen."""

import itertools
import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from fredi_jax._base import groups
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._change import background_macs
from fredi_jax.models._cost import plain_macs, stage_costs
from fredi_jax.models._exits import Exit, Pooling
from fredi_jax.training._choice import linear, peak
from fredi_jax.training._choice.linear import FittedHead
from fredi_jax.training._choice.selection import Candidates
from fredi_jax.training._fitting.heads import stage_columns, stage_features
from fredi_jax.training._intervals import holding_each_kind
from fredi_jax.training._recipe import Recipe, Setup, all_sizes
from fredi_jax.training._scores import Labels, folds
from fredi_jax.training._views import in_view, labels_to_learn

_log = logging.getLogger(__name__)

FOLDS = 5
_MOST_SINGLE_FOLDS = 8  # up to so many groups are each a fold
_MOST_FOR_PEAK = 4000  # training images of a kind; the fit draws no more, and their maps are large
_SETTLING_FRAMES = 10


class Fitted(NamedTuple):
    """Each setup's heads, and their margins on the images that may judge them.

    Attributes:
        fold: of each such image, among the training or among the validation images.
        validating: whether it is one of the latter.
    """

    heads: dict[Setup, dict[Exit, FittedHead]]
    candidates: dict[Setup, Candidates]
    fold: np.ndarray
    validating: np.ndarray


def fit_heads(
    model: Backbone,
    recipe: Recipe,
    setups: Sequence[Setup],
    sizes: Sequence[int],
    parts: Sequence[Images],
) -> Fitted:
    """Fit heads at these `sizes` to the first of `parts`. A second holds the validation images.

    Each view of `setups` also gets mean heads, which cost little and serve as rivals.
    """
    peaks = any(setup.pooling == "peak" for setup in setups)
    views, largest = dict.fromkeys(setup.view for setup in setups), all_sizes(recipe)[-1]
    kept = [_thinned(part.labels(recipe.critical)) if peaks else range(len(part)) for part in parts]
    taken = list(map(Images.take, parts, kept))
    if len(taken[0]) < len(parts[0]):
        _log.info("The heads are fitted on %d evenly spaced training images.", len(taken[0]))
    labels = [images.labels(recipe.critical) for images in taken]
    fold = [_folds(images, own, recipe.seed) for images, own in zip(taken, labels, strict=True)]
    costs = {size: stage_costs(model, size) for size in sorted({*sizes, recipe.size})}
    heads, margins = defaultdict[Setup, dict](dict), defaultdict[Setup, dict](dict)
    for view in views:
        shown = [in_view(part, view, largest, own) for part, own in zip(parts, kept, strict=True)]
        taught = labels_to_learn(parts[0], recipe.critical, view)[kept[0]]
        for size in sizes:
            given = [exit.stage for exit in recipe.exits or () if exit.size == size]
            mapped = (given if recipe.exits else peak.stages_to_try(costs[size])) if peaks else []
            found = _heads_at(model, size, mapped, shown, taught, fold[0], recipe.seed)
            for (pooling, exit), (head, column) in found.items():
                setup = Setup(view, pooling)
                heads[setup][exit], margins[setup][exit] = head, column

    names = [f"{number}/{x}" for number, images in enumerate(taken) for x in images.groups or ()]
    group, every = groups.codes(names, len(names)) if names else None, np.concatenate(labels)
    judging = np.ones(len(every), bool)
    if "change" in views:
        judging = np.concatenate(list(map(_settled, parts, kept, labels)))
    full_macs, candidates = plain_macs(costs[recipe.size]), {}
    for setup, own in margins.items():
        before = background_macs(largest) if setup.view == "change" else 0
        whole = Candidates(own, every, costs, full_macs, group, setup.pooling, before)
        candidates[setup] = whole.take(judging)
    return Fitted(
        heads, candidates, np.concatenate(fold)[judging], judging.nonzero()[0] >= len(kept[0])
    )


def _heads_at(
    model: Backbone,
    size: int,
    mapped: Sequence[int],
    parts: Sequence[Images],
    labels: Labels,
    fold: np.ndarray,
    seed: int,
) -> dict[tuple[Pooling, Exit], tuple[FittedHead, np.ndarray]]:
    """Mean heads at all stages and peak heads at `mapped`, each with its margins on all `parts`."""
    # In float32 whatever the recipe says, as traces and screening will be.
    (pooled, maps), *others = (stage_features(model, x, size, np.float32, mapped) for x in parts)
    columns = stage_columns(model.channels)

    def fit(pooling: Pooling, exit: Exit) -> tuple[FittedHead, np.ndarray]:
        if pooling == "mean":
            own = columns[exit.stage - 1]
            head, left_out = linear.ridge(pooled[:, own], labels, fold if parts[0].groups else None)
            return head, np.hstack([left_out, *(head.mean(x[:, own]) for x, _ in others)])
        index = mapped.index(exit.stage)
        head, left_out = peak.fit(maps[index], labels, fold, seed)
        return head, np.hstack([left_out, *(head.peak(x[index]) for _, x in others)])

    stages: dict[Pooling, Sequence[int]] = {"mean": range(1, len(columns) + 1), "peak": mapped}
    wanted = [(pooling, Exit(size, stage)) for pooling in stages for stage in stages[pooling]]
    # Each head gets a thread. Its products are small, and threads within them would mostly wait.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(os.cpu_count()) as pool:
        found = track(pool.map(lambda one: fit(*one), wanted), f"Heads at {size} px", len(wanted))
        return dict(zip(wanted, found, strict=True))


def _thinned(labels: Labels) -> list[int]:
    kinds = (np.flatnonzero(labels == kind) for kind in np.unique(labels))
    kept = [own[:: -(-len(own) // _MOST_FOR_PEAK)] for own in kinds]
    return sorted(np.concatenate(kept).tolist())


def _settled(images: Images, kept: Sequence[int], labels: Labels) -> np.ndarray:
    """False for those `kept` images that are among the first frames of their sequence.

    They show little change whatever happens, and where incidents come late that would pass for
    skill. If no other image is of their kind, they count all the same.
    """
    lengths = [len(list(run)) for _, run in itertools.groupby(images.sequences or images.names)]
    later = np.concatenate([np.arange(n) >= min(_SETTLING_FRAMES, n // 4) for n in lengths])[kept]
    return later if set(labels[later]) == set(labels) else np.ones(len(kept), bool)


def _folds(images: Images, labels: Labels, seed: int) -> np.ndarray:
    """Folds of whole groups; if those are too few, of whole sequences, or of their stretches."""
    for names in filter(None, (images.groups, images.sequences)):
        unit = groups.codes(names, len(images))
        parts = _MOST_SINGLE_FOLDS if unit.max() < _MOST_SINGLE_FOLDS else FOLDS
        fold = groups.folds(unit, labels, parts, np.random.default_rng(seed))
        if holding_each_kind(fold, labels) > 1:
            return fold
    if not images.sequences:
        return folds(labels, FOLDS)
    fold = np.empty(len(labels), int)
    for kind, count in enumerate(np.bincount(labels)):
        fold[labels == kind] = np.arange(count) * FOLDS // count
    return fold
