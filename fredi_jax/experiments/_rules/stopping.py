"""Where the field's other rules stop each event, under each of their settings."""

import numpy as np
from jaxtyping import Float, Int

Margins = Float[np.ndarray, "event exit"]
Exits = Int[np.ndarray, "setting event"]

# How many events leave at an exit for each that left at the one before: from 1/20 to 20, and
# closest around 1, since the ratio compounds over many exits.
RATIOS = np.exp(3 * np.sinh(np.linspace(-3, 3, 41)) / np.sinh(3))


def by_patience(margins: Margins) -> Exits:
    """PABEE (Zhou et al., 2020), for each patience from 0 to one less than the exits.

    An event stops once so many exits in a row have repeated the class of the exit before.
    """
    events, exits = margins.shape
    repeats = np.zeros((exits, events), np.int64)
    for index in range(1, exits):
        same = (margins[:, index] > 0) == (margins[:, index - 1] > 0)
        repeats[index] = (repeats[index - 1] + 1) * same
    longest = np.maximum.accumulate(repeats[:-1])
    return np.array([(longest < patience).sum(0) for patience in range(exits)])


def by_confidence_at_each_exit(margins: Margins, fitting: Int[np.ndarray, " event"]) -> Exits:
    """MSDNet's budgeted classification (Huang et al., 2018), for each of the `RATIOS`.

    An event stops at the first exit where the confidence in its likelier class reaches that exit's
    threshold. Each is set so that a geometric share of the `fitting` events stops there.
    """
    events, exits = margins.shape
    confidence, growth = np.abs(margins), np.log(RATIOS)[:, None] * np.arange(exits)
    shares = np.exp(growth - growth.max(1, keepdims=True))
    quotas = np.floor(shares / shares.sum(1, keepdims=True) * len(fitting) + 1e-9)
    undecided = np.ones((len(RATIOS), events), bool)
    passed = np.zeros(undecided.shape, np.int64)
    for index in range(exits - 1):
        surest_first = fitting[np.argsort(-confidence[fitting, index])]
        waiting = undecided[:, surest_first]
        leaving = waiting & (waiting.cumsum(1, np.int32) <= quotas[:, [index]])
        threshold = np.where(leaving, confidence[surest_first, index], np.inf).min(1, keepdims=True)
        undecided &= ~((confidence[:, index] >= threshold) & leaving.any(1, keepdims=True))
        passed += undecided
    return passed
