"""Giving a backbone its exits, those of --exits or the best among --sizes, and their setup.

Every head is fitted on the training images and judged by margins of images that it has not seen:
each training image, or fold of groups, left out in turn. Where the backbone itself has learned from
those, or they are all of one site, the validation images judge.
"""

import logging
import math
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from fredi_jax._base import groups
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax._traces.files.sense import auc
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._exits import Exit, spelled
from fredi_jax.training import _intervals as intervals
from fredi_jax.training._choice import evidence, judge, selection
from fredi_jax.training._choice.candidates import FOLDS, fit_heads
from fredi_jax.training._choice.evidence import BySetup, Pick, Round
from fredi_jax.training._choice.linear import FittedHead, calibration
from fredi_jax.training._choice.selection import Candidates, Exits
from fredi_jax.training._recipe import Setup, all_sizes
from fredi_jax.training._runs.record import Choice, Record, Tried
from fredi_jax.training._scores import Scores

_log = logging.getLogger(__name__)
_SCALE_BITS = 32  # sent beside a feature map in int8


def choose_setup(
    model: Backbone, record: Record, setups: Sequence[Setup], parts: Sequence[Images]
) -> None:
    """Give `record` the best of `setups` on the stages as they are, at the largest size.

    The last of `parts` judges: the training images by their folds, or the validation images.
    """
    _, every, _, validating = fit_heads(model, record.recipe, setups, [record.view_size], parts)
    judging = validating == (len(parts) > 1)
    _settle(record, {setup: one.take(judging) for setup, one in every.items()}, setups)


def fit_exits(
    model: Backbone,
    record: Record,
    setups: Sequence[Setup],
    parts: tuple[Images, Images],
    by_validation: bool,
) -> None:
    """Give `model` its exits in the best of `setups`, and `record` that choice with its evidence.

    Args:
        parts: the training and the validation images.
        by_validation: whether the latter judge.
    """
    recipe = record.recipe
    heads, every, fold, validating = fit_heads(model, recipe, setups, all_sizes(recipe), parts)
    judging = {setup: one.take(validating == by_validation) for setup, one in every.items()}
    bits = {
        Exit(size, stage): 8 * math.prod(cost.shape) + _SCALE_BITS
        for size, costs in every[setups[0]].costs.items()
        for stage, cost in enumerate(costs, 1)
    }
    payload = recipe.payload_bits or DEFAULTS["payload_bits"]
    oversize = {exit for exit in bits if bits[exit] > payload}

    def search(calibrated: Candidates) -> list[selection.Step]:
        return selection.choose(calibrated, recipe.sizes, oversize) if recipe.sizes else []

    def pick(rest: BySetup) -> Pick:
        setup = selection.best_setup({x: rest[x] for x in setups})[0]
        return Pick(setup, tuple(search(rest[setup])[-1].exits) if recipe.sizes else exits)

    setup = _settle(record, judging, setups)
    ours = judging[setup]
    steps = search(ours.calibrated())
    exits = tuple(steps[-1].exits) if steps else recipe.exits or tuple(ours.margins)
    if too_large := [exit for exit in exits if exit in oversize]:
        _log.warning(
            "The feature map at %s exceeds the payload of %.0f bits: it has up to %d.",
            *(spelled(too_large), payload, max(bits[exit] for exit in too_large)),
        )
    model.place_exits(exits, setup.pooling)
    scales, offsets = _calibrate_heads(model, exits, heads[setup], ours)

    # Validation groups that chose nothing are one more fold.
    extra = ours.group is not None and not by_validation and bool(record.corpus.validation_groups)
    judged = every[setup] if extra else ours
    done: list[Round] = []
    known = by_validation and record.corpus.validation_groups == 0  # training had their groups
    if not known and _can_cross_validate(ours, judged, fold := fold[validating == by_validation]):
        done = evidence.rounds(judging, fold, track(np.unique(fold), "Cross-validating"), pick)
        done += evidence.rounds(every, validating, [True] * extra, lambda _: Pick(setup, exits))
    by_group = bool(done) and ours.group is not None
    scored = judged if by_group else every[setup].take(validating)
    margins = scored.trial(exits, cautious=False).margins * scales + offsets
    scores = Scores.of(margins, scored.labels)
    if by_group:
        scores = scores.no_better_than(evidence.last_exit(done))
    elif ours.group is None:
        scores = scores.with_intervals(margins[:, -1], scored.labels, None)
    name = "chosen exits" if recipe.sizes else "given exits" if recipe.exits else "peak exits"
    record.choice = Choice(
        exits=list(exits),
        payload_bits=[bits[exit] for exit in exits],
        scores=scores,
        judged_on="validation" if by_validation else "training",
        images=len(judged.labels),
        critical=int(judged.labels.sum()),
        groups=None if judged.group is None else groups.count(judged.group),
        steps=steps,
        prevalences=list(judge.PREVALENCES),
        savings=list(judge.SAVINGS),
        curves=evidence.curves(done, name, Pick(setup, exits), recipe.size) if done else [],
    )


def _settle(record: Record, candidates: BySetup, setups: Sequence[Setup]) -> Setup:
    """Give `record` the best of `setups`, and the reasons if there were several."""
    setup, best = selection.best_setup({x: candidates[x] for x in setups})
    record.view, record.pooling = setup
    for (view, pooling), exit in best.items() if len(setups) > 1 else ():
        own = candidates[Setup(view, pooling)]
        found = {"auc": auc(own.margins[exit], own.labels == 1)}
        found["average_precision"] = own.precision(exit)
        record.tried.append(Tried(view=view, pooling=pooling, exit=exit, **found))
    return setup


def _can_cross_validate(choosing: Candidates, judged: Candidates, fold: np.ndarray) -> bool:
    if choosing.group is None or judged.group is None:
        return np.bincount(choosing.labels).min() >= FOLDS
    whole = groups.count(choosing.group * (fold.max() + 1) + fold) == groups.count(choosing.group)
    both_kinds = intervals.holding_each_kind(fold, choosing.labels) > 1
    return whole and both_kinds and intervals.enough(judged.group, judged.labels)


def _calibrate_heads(
    model: Backbone, exits: Exits, fitted: Mapping[Exit, FittedHead], judging: Candidates
) -> np.ndarray:
    """Give `model` the `fitted` heads as cautious log odds. Return their scales and offsets."""
    lines, halves = [], np.array([-0.5, 0.5])
    for head, exit, caution in zip(model.heads, exits, selection.caution(exits), strict=True):
        log_odds, (weights, bias) = calibration(judging.margins[exit], judging.labels), fitted[exit]
        scale, offset = caution[0] * log_odds[0], caution[0] * log_odds[1] + caution[1]
        values = {
            "weight": np.outer(scale * weights if head.pooling == "mean" else weights, halves),
            "bias": (scale * bias + offset) * halves,
            "scale": np.array([scale]),
        }
        for name, variable in head.tensors().items():
            variable.set_value(jax.device_put(values[name].astype(np.float32)))
        lines.append((scale, offset))
    return np.transpose(lines)
