"""Peak heads on stored feature maps: multiple-instance logistic regression.

An image is critical if some place in it is, so its margin is the log of the mean over places of
exp(w · feature). That has no closed form. The head and those that each leave out a fold descend
together, since fetching a batch of maps costs more than scoring it.
"""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from fredi_jax.models._cost import StageCost
from fredi_jax.training._choice.linear import FittedHead, log_mean_exp
from fredi_jax.training._scores import Labels

# Plain descent with momentum, stopped early, follows the directions in which the features vary
# most. Those carry over to new sites better than the ones that Adam would also find.
_STEPS, _RATE, _MOMENTUM, _WEIGHT_DECAY = 200, 0.4, 0.9, 6e-3
_BATCH = 64
_RATE_CHANNELS = 96  # wider maps take smaller steps, in proportion
_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_SAMPLED = 256  # images whose places give each channel's mean and deviation
_MOST_IN_MEMORY = 2**27  # values of one stage's maps
_MOST_STAGES, _MOST_VALUES = 6, 2**18  # of stages whose maps are stored, and of one such map


def stages_to_try(costs: Sequence[StageCost]) -> list[int]:
    """The last stage of each shape of feature map, the deepest few of those that are small."""
    shapes = [cost.shape for cost in costs]
    ends = [
        stage
        for stage, shape in enumerate(shapes[:-1], 1)
        if shape != shapes[stage] and math.prod(shape) <= _MOST_VALUES
    ]
    return [*ends, len(shapes)][-_MOST_STAGES:]


def fit(
    maps: Float[np.ndarray, "image place channel"],
    labels: Labels,
    fold: Int[np.ndarray, " image"],
    seed: int,
) -> tuple[FittedHead, Float[np.ndarray, " image"]]:
    """The head, and each image's margin from a head fitted without its fold.

    The two kinds of image weigh the same.
    """
    random, channels = np.random.default_rng(seed), maps.shape[-1]
    if maps.size <= _MOST_IN_MEMORY:  # converting each batch would take most of the time
        maps = maps.astype(np.float32)
    some = maps[:: -(-len(maps) // _SAMPLED)].reshape(-1, channels).astype(np.float32)
    mean, deviation = some.mean(0, np.float64), some.std(0, np.float64) + _FLOOR
    # Row k of the weights leaves out fold k. The last is beyond the folds, and sees every image.
    heads = fold.max() + 2
    learns = np.arange(heads)[:, None] != fold
    totals = np.stack([learns[:, labels == kind].mean(1) for kind in (0, 1)], 1)
    shares = learns / totals.clip(1e-9)[:, labels] / _BATCH
    parameters, velocity = np.zeros((2, heads, channels + 1))

    def unstandardised() -> tuple[np.ndarray, np.ndarray]:
        weights = parameters[:, :-1] / deviation
        return weights, parameters[:, -1] - weights @ mean

    def forward(indices: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The places side by side, the margins [head, image], and each place's part in them."""
        (weights, bias), batch = unstandardised(), maps[indices].astype(np.float32, copy=False)
        places = batch.reshape(-1, channels)
        scores = (weights.astype(np.float32) @ places.T).reshape(heads, *batch.shape[:2])
        peak = log_mean_exp(scores)
        return places, peak + bias[:, None], np.exp(scores - peak[..., None]) / scores.shape[-1]

    kinds = [np.flatnonzero(labels == kind) for kind in (0, 1)]
    rates = np.r_[[_RATE * min(_RATE_CHANNELS / channels, 1)] * channels, _RATE]
    for step in range(_STEPS):
        indices = np.concatenate([random.choice(kind, _BATCH // 2) for kind in kinds])
        places, margins, parts = forward(indices)
        errors = (expit(margins) - labels[indices]) * shares[:, indices]
        pull = (parts * errors[..., None].astype(np.float32)).reshape(heads, -1) @ places
        slope = (pull - np.outer(errors.sum(1), mean)) / deviation
        gradient = np.c_[slope + _WEIGHT_DECAY * parameters[:, :-1], errors.sum(1)]
        velocity += (1 - _MOMENTUM) * (gradient - velocity)
        parameters -= rates * (1 + math.cos(math.pi * step / _STEPS)) / 2 * velocity

    starts = range(0, len(maps), _BATCH)
    margins = np.hstack([forward(np.s_[start : start + _BATCH])[1] for start in starts])
    weights, bias = unstandardised()
    return FittedHead(weights[-1], bias[-1]), margins[fold, np.arange(len(fold))]
