"""One-sided confidence bounds that hold at every sample size."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import betaincinv, rel_entr

_ROUNDING = 1e-9  # of a count that was divided into a mean and multiplied back
_HALVINGS = 40
# Means at which `expected_upper` computes its bound. They crowd near 0 and 1, where it bends.
_NODES = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2


def rate_upper(count: np.ndarray, trials: float, risk: float) -> np.ndarray:
    """Clopper–Pearson: the true rate is above this with probability at most `risk`."""
    counts, place = np.unique(count, return_inverse=True)
    bound = betaincinv(counts + 1, np.maximum(trials - counts, _ROUNDING), 1 - risk)
    return np.where(counts < trials - _ROUNDING, bound, 1.0)[place].reshape(np.shape(count))


def mean_upper(mean: np.ndarray, trials: float, risk: float) -> np.ndarray:
    """The same for the mean of values in [0, 1], from Hoeffding's and Bentkus's inequalities."""
    mean = np.clip(mean, 0, 1)
    below, above = mean, np.ones(np.shape(mean))
    for _ in range(_HALVINGS):
        truth = (below + above) / 2
        rejected = trials * (rel_entr(mean, truth) + rel_entr(1 - mean, 1 - truth)) >= -np.log(risk)
        below, above = np.where(rejected, below, truth), np.where(rejected, truth, above)
    bentkus = rate_upper(np.ceil(trials * mean - _ROUNDING), trials, risk / np.e)
    return np.minimum(above, bentkus)


class Mean(NamedTuple):
    """The mean of a quantity in [0, 1] under each pair, as a weighted sum over samples.

    There is one sample, or one of each class if the share of critical events is given.
    """

    means: Float[np.ndarray, "sample pair"]
    sizes: Float[np.ndarray, " sample"]
    shares: Float[np.ndarray, " sample"]
    binary: bool  # whether the quantity is only ever 0 or 1

    @property
    def estimate(self) -> np.ndarray:
        """The measured mean."""
        return self.shares @ self.means

    @property
    def error(self) -> np.ndarray:
        """The estimate's standard error, at the widest spread that its means allow. Never 0."""
        sizes = self.sizes[:, None] + 1
        means = (self.means * self.sizes[:, None] + 0.5) / sizes
        return np.sqrt(self.shares**2 @ (means * (1 - means) / sizes))

    def complement(self) -> "Mean":
        """The mean of 1 less the quantity."""
        return self._replace(means=1 - self.means)

    def upper(self, risk: float) -> np.ndarray:
        """The true mean is above this with probability at most `risk`."""
        return np.minimum(self.shares @ self._uppers(risk), 1)

    def expected_upper(self, risk: float, growth: float) -> np.ndarray:
        """About what `upper` would be if samples `growth` times as large had the same means."""
        nodes = np.tile(_NODES, (len(self.sizes), 1))
        bounds = self._replace(means=nodes, sizes=growth * self.sizes)._uppers(risk)
        each = [np.interp(m, _NODES, bound) for m, bound in zip(self.means, bounds, strict=True)]
        return np.minimum(self.shares @ each, 1)

    def _uppers(self, risk: float) -> np.ndarray:
        """Bounds on the samples' means that hold together. Being independent, they share the risk.

        A sample whose noise counts more gets more of it. The shares do not depend on the means.
        """
        noise = self.shares / np.sqrt(np.maximum(self.sizes, 1))
        risks = -np.expm1(np.log1p(-risk) * noise / noise.sum())
        return np.array(
            [
                rate_upper(mean * size, size, own) if self.binary else mean_upper(mean, size, own)
                for mean, size, own in zip(self.means, self.sizes, risks, strict=True)
            ]
        )
