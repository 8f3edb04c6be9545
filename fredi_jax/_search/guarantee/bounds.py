"""One-sided confidence bounds that hold at every sample size."""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Float

Interval = tuple[float, float]

FEWEST_GROUPS = 5  # with fewer, an interval spans nearly all of [0, 1]
_ROUNDING = 1e-9  # of a count that was divided into a mean and multiplied back
_HALVINGS = 40
# Means at which `expected_upper` computes its bound. They crowd near 0 and 1, where it bends.
_NODES = np.sin(np.linspace(0, np.pi / 2, 65)) ** 2


def rate_upper(count: np.ndarray, trials: float, risk: float) -> np.ndarray:
    """Clopper–Pearson: the true rate is above this with probability at most `risk`."""
    counts, place = np.unique(count, return_inverse=True)
    bound = scipy.special.betaincinv(counts + 1, np.maximum(trials - counts, _ROUNDING), 1 - risk)
    return np.where(counts < trials - _ROUNDING, bound, 1.0)[place].reshape(np.shape(count))


def mean_upper(mean: np.ndarray, trials: float, risk: float) -> np.ndarray:
    """The same for the mean of values in [0, 1], from Hoeffding's and Bentkus's inequalities."""
    mean = np.clip(mean, 0, 1)
    below, above = mean, np.ones(np.shape(mean))
    for _ in range(_HALVINGS):
        truth = (below + above) / 2
        divergence = scipy.special.rel_entr([mean, 1 - mean], [truth, 1 - truth]).sum(0)
        rejected = trials * divergence >= -np.log(risk)
        below, above = np.where(rejected, below, truth), np.where(rejected, truth, above)
    bentkus = rate_upper(np.ceil(trials * mean - _ROUNDING), trials, risk / np.e)
    return np.minimum(above, bentkus)


def largest_passing(most: float, trials: float, risk: float) -> float:
    """A measured mean up to which `mean_upper` stays within `most`, or −1 if there is none."""
    means = np.linspace(0, most, 1025)
    return float(means[mean_upper(means, trials, risk) <= most].max(initial=-1))


class Mean(NamedTuple):
    """The mean of a quantity in [0, 1] under each pair, as a weighted sum over samples.

    There is one sample, or one of each class if the share of critical events is given. `sizes`
    count independent draws: events, or groups. With groups there are two weighings, by event and by
    group. The second is the mean that is bounded. Bounds start from the higher of the two, so that
    the first keeps the same margin.
    """

    means: Float[np.ndarray, "weighing sample pair"]
    sizes: Float[np.ndarray, " sample"]
    shares: Float[np.ndarray, " sample"]
    binary: bool  # whether a draw is only ever 0 or 1
    independent: bool = True  # whether the samples are; one group may stand in both classes

    @property
    def estimate(self) -> np.ndarray:
        """The measured mean, with each event counting once."""
        return self.shares @ self.means[0]

    @property
    def error(self) -> np.ndarray:
        """The estimate's standard error, at the widest spread that its means allow. Never 0."""
        sizes = self.sizes[:, None] + 1
        means = (self.means[-1] * self.sizes[:, None] + 0.5) / sizes
        return np.sqrt(self.shares**2 @ (means * (1 - means) / sizes))

    def complement(self) -> "Mean":
        """The mean of 1 less the quantity."""
        return self._replace(means=1 - self.means)

    def upper(self, risk: float) -> np.ndarray:
        """The true mean is above this with probability at most `risk`."""
        return np.minimum(self.shares @ self._uppers(risk), 1)

    def interval(self, tail: float) -> Interval:
        """For one pair, bounds that the true mean passes with probability at most `tail` each."""
        return 1 - self.complement().upper(tail).item(), self.upper(tail).item()

    def expected_upper(self, risk: float, growth: float) -> np.ndarray:
        """About what `upper` would be if samples `growth` times as large had the same means."""
        nodes = np.tile(_NODES, (1, len(self.sizes), 1))
        bounds = self._replace(means=nodes, sizes=growth * self.sizes)._uppers(risk)
        means = self.means.max(0)
        each = [np.interp(m, _NODES, bound) for m, bound in zip(means, bounds, strict=True)]
        return np.minimum(self.shares @ each, 1)

    def _uppers(self, risk: float) -> np.ndarray:
        """Bounds on the samples' means that hold together. They share the risk.

        A sample whose noise counts more gets more of it. The shares do not depend on the means.
        """
        noise = self.shares / np.sqrt(np.maximum(self.sizes, 1))
        risks = -np.expm1(np.log1p(-risk) * noise / noise.sum())
        if not self.independent:
            risks = risk * noise / noise.sum()
        return np.array(
            [
                rate_upper(mean * size, size, own) if self.binary else mean_upper(mean, size, own)
                for mean, size, own in zip(self.means.max(0), self.sizes, risks, strict=True)
            ]
        )


def ratio_interval(hits: np.ndarray, trials: np.ndarray, level: float = 0.95) -> Interval:
    """The interval that `evaluate` would give a rate, from each group's hits and trials."""
    hits, trials = hits[trials > 0], trials[trials > 0]
    single = bool((trials == 1).all())
    if len(trials) < (1 if single else FEWEST_GROUPS):
        return np.nan, np.nan
    means = np.reshape([hits.sum() / trials.sum(), np.mean(hits / trials)], (2, 1, 1))
    return Mean(means, np.array([len(trials)]), np.ones(1), single).interval((1 - level) / 2)
