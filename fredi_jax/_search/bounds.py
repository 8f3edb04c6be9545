"""One-sided confidence bounds that hold at every sample size."""

import numpy as np
from scipy.special import bdtr, betaincinv, rel_entr


def rate_upper(count: np.ndarray, trials: int, risk: float) -> np.ndarray:
    """Clopper–Pearson: the true rate is above this with probability at most `risk`."""
    bound = betaincinv(count + 1, np.maximum(trials - count, 1), 1 - risk)
    return np.where(count < trials, bound, 1.0)


def mean_upper(mean: np.ndarray, trials: int, risk: float) -> np.ndarray:
    """The same for the mean of values in [0, 1], from Hoeffding's and Bentkus's inequalities."""
    below, above = np.array(mean, np.float64), np.ones(np.shape(mean))
    for _ in range(40):
        truth = (below + above) / 2
        hoeffding = np.exp(-trials * (rel_entr(mean, truth) + rel_entr(1 - mean, 1 - truth)))
        bentkus = np.e * bdtr(np.minimum(np.ceil(trials * mean), trials), trials, truth)
        rejected = np.minimum(hoeffding, bentkus) <= risk
        below, above = np.where(rejected, below, truth), np.where(rejected, truth, above)
    return above
