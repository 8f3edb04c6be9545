"""The probability that a link misses its secrecy rate under Rayleigh fading.

The received powers over the noise density are independent and exponential, with the mean s at the
server and l at the eavesdropper. With k = 2^(r/b), a link of bandwidth b keeps the rate r with
probability s / (s + k l) · exp(−(k − 1) b / s) (Barros and Rodrigues, 2006).

Among several eavesdroppers, the one that hears best at that moment counts. The least of some
exponential powers is exponential too, so inclusion and exclusion gives the first factor for the
greatest. That takes 2^n terms. Those past the strongest few are therefore charged
exp(−k l / s) each, which errs on the safe side.
"""

import itertools
import math

import numpy as np
from jaxtyping import Float

EXACT_EAVESDROPPERS = 4
_MOST_NATS_PER_HZ = 600  # keeps k finite; no link carries that


def outage_probability(
    bandwidth_hz: Float[np.ndarray, " link"] | float,
    rate: Float[np.ndarray, " link"],
    signal_hz: Float[np.ndarray, " link"],
    leaks: Float[np.ndarray, "term link"],
) -> Float[np.ndarray, " link"]:
    """The probability of missing `rate`; `leaks` come from `leak_terms`. It falls as b grows."""
    growth = np.expm1(np.minimum(math.log(2) * rate / bandwidth_hz, _MOST_NATS_PER_HZ))
    bearable = signal_hz / (growth + 1)  # s / k
    rest, *subsets = leaks
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        overheard = sum(mean / (bearable + np.abs(mean)) for mean in subsets)
        too_weak = -np.expm1(-growth * bandwidth_hz / signal_hz - rest / bearable)
        return np.fmin(too_weak + (1 - too_weak) * overheard, 1)


def leak_terms(leak_hz: Float[np.ndarray, "ue eavesdropper"]) -> Float[np.ndarray, "term ue"]:
    """From mean powers, strongest first: the sum of the weak ones, and then for each subset of
    the strong ones the mean of its least power, with its sign in the inclusion and exclusion."""
    with np.errstate(divide="ignore", over="ignore"):
        inverse = 1 / leak_hz[:, :EXACT_EAVESDROPPERS].T
    subsets = [
        (-1) ** (size + 1) / sum(subset)
        for size in range(1, len(inverse) + 1)
        for subset in itertools.combinations(inverse, size)
    ]
    return np.stack([leak_hz[:, EXACT_EAVESDROPPERS:].sum(1), *subsets])
