"""Heads in closed form: ridge regression with exact leave-one-out margins, and their calibration.

On pooled features it ranks images as well as logistic regression does. One eigendecomposition then
gives, for every penalty, what the head would say of each image had that image been left out.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import expit

from fredi_jax.training._scores import Labels, class_weights

_PENALTIES = np.logspace(-3, 1.5, 10)  # on standardised features, whose variances average 1
_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_ROWS = 4096
_NEWTON_STEPS = 30
_LEAST_SLOPE = 1e-3


class Linear(NamedTuple):
    """The map from an exit's pooled features to its margin."""

    weights: Float[np.ndarray, " channel"]
    bias: float

    def __call__(self, features: Float[np.ndarray, "image channel"]) -> np.ndarray:
        return features @ self.weights + self.bias

    def scaled(self, scale: float, offset: float) -> "Linear":
        """The head whose margins are `scale` times these, plus `offset`."""
        return Linear(scale * self.weights, scale * self.bias + offset)


def ridge(
    features: Float[np.ndarray, "image channel"], labels: Labels
) -> tuple[Linear, Float[np.ndarray, " image"]]:
    """The head with the best penalty, and each image's margin from a head fitted without it.

    The targets are ±1, and the two kinds of image weigh the same in all.
    """
    share, target = class_weights(labels)[labels] / len(labels), 2.0 * labels - 1

    def chunks() -> Iterator[slice]:
        return (slice(start, start + _ROWS) for start in range(0, len(labels), _ROWS))

    mean = np.sum([share[rows] @ features[rows] for rows in chunks()], axis=0)
    covariance, gradient = np.zeros((len(mean), len(mean))), np.zeros(len(mean))
    for rows in chunks():
        root = np.sqrt(share[rows])
        weighted = (features[rows] - mean) * root[:, None]
        covariance += weighted.T @ weighted
        gradient += (root * target[rows]) @ weighted
    deviation = np.sqrt(covariance.diagonal()) + _FLOOR
    variances, axes = np.linalg.eigh(covariance / np.outer(deviation, deviation))
    axes /= deviation[:, None]
    inverse = 1 / (variances.clip(0)[:, None] + _PENALTIES)
    coefficients = inverse * (gradient @ axes)[:, None]

    left_out = np.empty((len(labels), len(_PENALTIES)))
    for rows in chunks():
        along = (features[rows] - mean) @ axes
        own, aim = share[rows, None], target[rows, None]
        leverage = own * (1 + along**2 @ inverse)
        # Without an image the mean target tips against its label. That is no fault of the head.
        tip = -own * aim / (1 - own)
        left_out[rows] = aim - (aim - along @ coefficients) / (1 - leverage) - tip
    spread = np.sqrt(share @ (left_out - share @ left_out) ** 2)
    best = np.argmax((share * target) @ left_out / spread.clip(1e-12))
    weights = axes @ coefficients[:, best]
    return Linear(weights, -mean @ weights), left_out[:, best]


def calibration(margins: Float[np.ndarray, " image"], labels: Labels) -> tuple[float, float]:
    """The scale and offset that turn margins into log odds among equally common kinds.

    This is Platt's method, whose softened targets keep the scale finite when the kinds do not
    overlap. The scale stays positive, so a head that knows nothing says nothing.
    """
    counts = np.bincount(labels, minlength=2)
    target = np.array([1 / (counts[0] + 2), 1 - 1 / (counts[1] + 2)])[labels]
    share = class_weights(labels)[labels] / len(labels)
    centre = share @ margins
    unit = max(np.sqrt(share @ (margins - centre) ** 2), 1e-9)
    design = np.stack([(margins - centre) / unit, np.ones(len(labels))], axis=1)
    fit = np.zeros(2)
    for _ in range(_NEWTON_STEPS):
        chance = expit(design @ fit)
        curvature = (design.T * (share * chance * (1 - chance))) @ design + 1e-6 * np.eye(2)
        fit -= np.linalg.solve(curvature, (share * (chance - target)) @ design).clip(-1, 1)
    slope, offset = fit if fit[0] > _LEAST_SLOPE else (_LEAST_SLOPE, 0)
    return slope / unit, offset - slope * centre / unit
