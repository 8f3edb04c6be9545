"""Mean heads in closed form: ridge regression with held-out margins. Also their calibration.

On pooled features it ranks images as well as logistic regression does. One eigendecomposition then
gives, for every penalty, what the head would say of each image had that image been left out. An
image's near twins would give it away, so groups are left out by folds, at one decomposition each.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit

from fredi_jax.training._scores import Labels, class_weights

_PENALTIES = np.logspace(-3, 1.5, 10)  # on standardised features, whose variances average 1
_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_ROWS = 4096
_NEWTON_STEPS, _CONVERGED = 30, 1e-10
_LEAST_SLOPE = 1e-3

Features = Float[np.ndarray, "image channel"]


class FittedHead(NamedTuple):
    """The weights and the bias of an exit's margin, before its calibration."""

    weights: Float[np.ndarray, " channel"]
    bias: float

    def mean(self, features: Features) -> np.ndarray:
        """The margins of pooled features."""
        return features @ self.weights + self.bias

    def peak(self, maps: Float[np.ndarray, "image place channel"]) -> np.ndarray:
        """The margins of feature maps, by their soft peak."""
        return np.array([log_mean_exp(one @ self.weights) for one in maps]) + self.bias


def log_mean_exp(scores: np.ndarray) -> np.ndarray:
    """The soft peak along the last axis."""
    top = scores.max(-1, keepdims=True)
    return np.log(np.exp(scores - top).mean(-1)) + top[..., 0]


class _Path(NamedTuple):
    """The solutions for all penalties, along the principal axes of the standardised features."""

    axes: Float[np.ndarray, "channel axis"]
    inverse: Float[np.ndarray, "axis penalty"]
    coefficients: Float[np.ndarray, "axis penalty"]

    @classmethod
    def of(cls, covariance: np.ndarray, gradient: np.ndarray) -> "_Path":
        deviation = np.sqrt(covariance.diagonal().clip(0)) + _FLOOR
        variances, axes = np.linalg.eigh(covariance / np.outer(deviation, deviation))
        axes /= deviation[:, None]
        inverse = 1 / (variances.clip(0)[:, None] + _PENALTIES)
        return cls(axes, inverse, inverse * (gradient @ axes)[:, None])


def ridge(
    features: Features, labels: Labels, fold: Int[np.ndarray, " image"] | None = None
) -> tuple[FittedHead, Float[np.ndarray, " image"]]:
    """The best penalty's head, and each image's margin from one fitted without it or its `fold`.

    The targets are ±1, and the two kinds of image weigh the same in all.
    """
    share, target = class_weights(labels)[labels] / len(labels), 2.0 * labels - 1
    every = np.arange(len(labels))
    mean = np.sum([share[rows] @ features[rows] for rows in _chunks(every)], axis=0)

    def moments(images: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """About `mean`: the weighted products of the features, and their sum for each kind."""
        products, sums = np.zeros((len(mean), len(mean))), np.zeros((2, len(mean)))
        for rows in _chunks(images):
            root = np.sqrt(share[rows])
            weighted = (features[rows] - mean) * root[:, None]
            products += weighted.T @ weighted
            sums += (root * np.eye(2)[:, labels[rows]]) @ weighted
        return products, sums

    products, sums = moments(every)
    path = _Path.of(products, sums[1] - sums[0])
    left_out = np.empty((len(labels), len(_PENALTIES)))
    if fold is None:
        for rows in _chunks(every):
            along = (features[rows] - mean) @ path.axes
            own, aim = share[rows, None], target[rows, None]
            leverage = own * (1 + along**2 @ path.inverse)
            # Without an image the mean target tips against its label. That is no fault of the head.
            tip = -own * aim / (1 - own)
            left_out[rows] = aim - (aim - along @ path.coefficients) / (1 - leverage) - tip
    for number in () if fold is None else np.unique(fold):
        own_products, own_sums = moments(every[fold == number])
        totals = np.bincount(labels[fold != number], share[fold != number], 2).clip(1e-12)
        means = (sums - own_sums) / totals[:, None]
        centre = totals @ means / totals.sum()
        covariance = (products - own_products) / totals.sum() - np.outer(centre, centre)
        rest = _Path.of(covariance, (means[1] - means[0]) / 2)
        solutions = rest.axes @ rest.coefficients
        for rows in _chunks(every[fold == number]):
            left_out[rows] = (features[rows] - mean - means.mean(0)) @ solutions
    spread = np.sqrt(share @ (left_out - share @ left_out) ** 2)
    best = np.argmax((share * target) @ left_out / spread.clip(1e-12))
    weights = path.axes @ path.coefficients[:, best]
    return FittedHead(weights, -mean @ weights), left_out[:, best]


def _chunks(images: np.ndarray) -> Iterator[np.ndarray]:
    return (images[start : start + _ROWS] for start in range(0, len(images), _ROWS))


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
        step = np.linalg.solve(curvature, (share * (chance - target)) @ design)
        fit -= step.clip(-1, 1)
        if np.abs(step).max() < _CONVERGED:
            break
    slope, offset = fit if fit[0] > _LEAST_SLOPE else (_LEAST_SLOPE, 0)
    return slope / unit, offset - slope * centre / unit
