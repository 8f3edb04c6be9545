"""Giving a trained backbone its exits: those of --exits, or the best among --sizes.

A head is fitted for every (size, stage) on the training images. It is judged by margins of images
that it has not seen: each training image left out in turn or, where the backbone itself has learned
from those, the validation images.
"""

import logging
import math
from collections.abc import Callable, Mapping

import jax
import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._cost import cumulative_macs, stage_costs
from fredi_jax.models._exits import Exit, by_depth, spelled
from fredi_jax.training._choice import judge, selection
from fredi_jax.training._choice.linear import Linear, calibration, ridge
from fredi_jax.training._choice.selection import Candidates, Exits
from fredi_jax.training._fitting.heads import pooled_features, stage_columns
from fredi_jax.training._recipe import Recipe, all_sizes
from fredi_jax.training._runs.record import Choice, Curve
from fredi_jax.training._scores import Scores

_log = logging.getLogger(__name__)
_SCALE_BITS = 32  # sent beside a feature map in int8


def fit_exits(
    model: Backbone, recipe: Recipe, training: Images, validation: Images, seen: bool
) -> Choice:
    """Give `model` its exits. `seen` says that its stages have learned from `training`."""
    heads, left_out, validated = _fit_heads(model, recipe, training, validation)
    costs = {size: stage_costs(model, size) for size in all_sizes(recipe)}
    full_macs = int(cumulative_macs(by_depth(recipe.size, len(model.stages)), costs)[-1])
    labels = (validation if seen else training).labels(recipe.critical)
    candidates = Candidates(validated if seen else left_out, labels, costs, full_macs)
    bits = {x: 8 * math.prod(costs[x.size][x.stage - 1].shape) + _SCALE_BITS for x in heads}
    payload = recipe.payload_bits or DEFAULTS["payload_bits"]
    oversize = {exit for exit in heads if bits[exit] > payload}

    def search(calibrated: Candidates) -> list[selection.Step]:
        return selection.choose(calibrated, recipe.sizes, oversize) if recipe.sizes else []

    steps = search(candidates.calibrated())
    exits = recipe.exits or tuple(steps[-1].exits)
    if too_large := [exit for exit in exits if exit in oversize]:
        _log.warning(
            "The feature map at %s exceeds the payload of %.0f bits: it has up to %d.",
            *(spelled(too_large), payload, max(bits[exit] for exit in too_large)),
        )
    model.place_exits(exits)
    margins = []
    for head, exit, caution in zip(model.heads, exits, selection.caution(exits), strict=True):
        log_odds = calibration(candidates.margins[exit], labels)
        scale, offset = caution[0] * log_odds[0], caution[0] * log_odds[1] + caution[1]
        weights, bias = heads[exit].scaled(scale, offset)
        head.kernel.set_value(jax.device_put(np.outer(weights, [-0.5, 0.5]).astype(np.float32)))
        head.bias.set_value(jax.device_put(np.array([-bias / 2, bias / 2], np.float32)))
        margins.append(scale * validated[exit] + offset)
    return Choice(
        exits=list(exits),
        payload_bits=[bits[exit] for exit in exits],
        scores=Scores.of(np.transpose(margins), validation.labels(recipe.critical)),
        judged_on="validation" if seen else "training",
        images=len(labels),
        critical=int(labels.sum()),
        steps=steps,
        prevalences=list(judge.PREVALENCES),
        savings=list(judge.SAVINGS),
        curves=_curves(
            candidates, recipe, exits, lambda rest: recipe.exits or tuple(search(rest)[-1].exits)
        ),
    )


def _fit_heads(
    model: Backbone, recipe: Recipe, training: Images, validation: Images
) -> tuple[dict[Exit, Linear], dict[Exit, np.ndarray], dict[Exit, np.ndarray]]:
    """For each exit its head, its leave-one-out margins, and its margins on `validation`."""
    heads, left_out, validated = {}, {}, {}
    labels, columns = training.labels(recipe.critical), stage_columns(model.channels)
    for size in all_sizes(recipe):
        # In float32 whatever the recipe says, as traces and screening will be.
        fitting, checking = (
            pooled_features(model, images, size, np.float32) for images in (training, validation)
        )
        if not (np.isfinite(fitting.sum(0)).all() and np.isfinite(checking.sum(0)).all()):
            raise InputError(
                f"{recipe.model} gives NaN or infinite features at {size} px. Check its weights."
            )
        for exit, own in zip(by_depth(size, len(columns)), columns, strict=True):
            heads[exit], left_out[exit] = ridge(fitting[:, own], labels)
            validated[exit] = heads[exit](checking[:, own])
    return heads, left_out, validated


def _curves(
    candidates: Candidates, recipe: Recipe, exits: Exits, choose: Callable[[Candidates], Exits]
) -> list[Curve]:
    """The exits beside their rivals. No fold is scored by exits or thresholds that it chose."""
    if np.bincount(candidates.labels).min() < selection.FOLDS:
        return []
    stages = len(candidates.costs[recipe.size])
    rivals: Mapping[str, Exits] = {
        f"exits by depth at {recipe.size} px": by_depth(recipe.size, stages),
        **{f"plain network at {size} px": (Exit(size, stages),) for size in candidates.costs},
    }
    tprs = [
        [
            selection.held_out_tpr(rest, fold, choose(rest), cautious=True),
            *(selection.held_out_tpr(rest, fold, x, cautious=False) for x in rivals.values()),
        ]
        for rest, fold in track(selection.splits(candidates), "Cross-validating", selection.FOLDS)
    ]
    curves, name = [], "given exits" if recipe.exits else "chosen exits"
    for (title, sequence), tpr in zip(
        {name: exits, **rivals}.items(), np.mean(tprs, 0), strict=True
    ):
        most = float(1 - candidates.trial(sequence).costs[0])
        reached = ~np.isnan(tpr) & (np.array(judge.SAVINGS) <= max(most, 0))
        table = np.ma.masked_array(tpr, ~reached).tolist()
        curves.append(Curve(name=title, exits=list(sequence), most_saving=most, tpr=table))
    return curves
