"""A head for every exit that a run could have, with margins of images that it has not seen."""

import itertools
import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from fredi_jax._base import groups
from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._cost import StageCost
from fredi_jax.models._exits import Exit
from fredi_jax.training._choice import linear, peak
from fredi_jax.training._choice.linear import FittedHead
from fredi_jax.training._fitting.heads import stage_columns, stage_features
from fredi_jax.training._intervals import holding_each_kind
from fredi_jax.training._recipe import Recipe, Setup, all_sizes
from fredi_jax.training._scores import Labels, folds
from fredi_jax.training._views import in_view

_log = logging.getLogger(__name__)

FOLDS = 5
_MOST_SINGLE_FOLDS = 8  # up to so many groups are each a fold
_MOST_FOR_PEAK = 4000  # training images of a kind; the fit draws no more, and their maps are large
_SETTLING_FRAMES = 10


@dataclass(frozen=True)
class Sample:
    """What is known of some images beside their pixels.

    Attributes:
        group: a code for each image, or None where the corpus has no groups.
        settled: False for a sequence's first frames, if the change view is tried. They show little
            change whatever happens, and where incidents come late that would pass for skill.
    """

    labels: Labels
    group: np.ndarray | None
    settled: np.ndarray
    fold: np.ndarray


@dataclass
class Fitted:
    """The heads of one setup, and their margins on the training and the validation images."""

    heads: dict[Exit, FittedHead] = field(default_factory=dict)
    left_out: dict[Exit, np.ndarray] = field(default_factory=dict)
    validated: dict[Exit, np.ndarray] = field(default_factory=dict)


def fit_heads(
    model: Backbone,
    recipe: Recipe,
    setups: Sequence[Setup],
    costs: Mapping[int, Sequence[StageCost]],
    parts: tuple[Images, Images],
) -> tuple[dict[Setup, Fitted], Sample, Sample]:
    """The heads at the sizes of `costs`, and the training and validation images they speak of.

    Each view of `setups` also gets mean heads, which cost little and serve as rivals.
    """
    peaks = any(setup.pooling == "peak" for setup in setups)
    views = list(dict.fromkeys(setup.view for setup in setups))
    kept = [_thinned(part.labels(recipe.critical)) if peaks else range(len(part)) for part in parts]
    if len(kept[0]) < len(parts[0]):
        _log.info("The heads are fitted on %d evenly spaced training images.", len(kept[0]))
    training, validation = (
        _sample(part, indices, recipe, "change" in views)
        for part, indices in zip(parts, kept, strict=True)
    )
    fitted: dict[Setup, Fitted] = {}
    for view in views:
        shown = [
            in_view(part, view, all_sizes(recipe)[-1], indices)
            for part, indices in zip(parts, kept, strict=True)
        ]
        for size in costs:
            given = [exit.stage for exit in recipe.exits or () if exit.size == size]
            mapped = (given if recipe.exits else peak.stages_to_try(costs[size])) if peaks else []
            found = _heads_at(model, recipe, size, mapped, shown, training)
            for pooling, exit, head, left_out, validated in found:
                own = fitted.setdefault(Setup(view, pooling), Fitted())
                own.heads[exit], own.left_out[exit], own.validated[exit] = head, left_out, validated
    return fitted, training, validation


def _heads_at(
    model: Backbone,
    recipe: Recipe,
    size: int,
    mapped: Sequence[int],
    parts: Sequence[Images],
    training: Sample,
) -> Iterator[tuple]:
    """Pooling, exit, head and both sets of margins: mean at all stages, and peak at `mapped`."""
    # In float32 whatever the recipe says, as traces and screening will be.
    (pooled, maps), (checking, checking_maps) = (
        stage_features(model, images, size, np.float32, mapped) for images in parts
    )
    if not (np.isfinite(pooled.sum(0)).all() and np.isfinite(checking.sum(0)).all()):
        raise InputError(
            f"{recipe.model} gives NaN or infinite features at {size} px. Check its weights."
        )
    labels, fold = training.labels, training.fold
    by_group = None if training.group is None else fold
    # On a busy machine, threads make the folds' many small decompositions far slower.
    with threadpool_limits(None if by_group is None else 1, "blas"):
        for stage, own in enumerate(stage_columns(model.channels), 1):
            head, left_out = linear.ridge(pooled[:, own], labels, by_group)
            yield "mean", Exit(size, stage), head, left_out, head.mean(checking[:, own])
    for index, stage in enumerate(track(mapped, f"Peak heads at {size} px")):
        head, left_out = peak.fit(maps[index], labels, fold, recipe.seed)
        yield "peak", Exit(size, stage), head, left_out, head.peak(checking_maps[index])


def _thinned(labels: Labels) -> list[int]:
    kinds = (np.flatnonzero(labels == kind) for kind in np.unique(labels))
    kept = [own[:: -(-len(own) // _MOST_FOR_PEAK)] for own in kinds]
    return sorted(np.concatenate(kept).tolist())


def _sample(images: Images, kept: Sequence[int], recipe: Recipe, changes: bool) -> Sample:
    chosen = images.take(kept)
    labels, settled = chosen.labels(recipe.critical), np.ones(len(kept), bool)
    if changes and images.sequences:
        lengths = [len(list(frames)) for _, frames in itertools.groupby(images.sequences)]
        later = np.concatenate([np.arange(n) >= min(_SETTLING_FRAMES, n // 4) for n in lengths])
        if set(labels[later[kept]]) == set(labels):
            settled = later[kept]
    group = groups.codes(chosen.groups, len(chosen)) if chosen.groups else None
    return Sample(labels, group, settled, _folds(chosen, labels, recipe.seed))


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
