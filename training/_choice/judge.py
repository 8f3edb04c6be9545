"""The frontier of a sequence of exits at a few operating points.

An operating point is a prevalence, an offload budget of the same size, and a least saving. The
search's own kernel counts each kind of image under every pair of thresholds, once for all points.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax.kernels._count import count
from fredi_jax.kernels._rule import decide
from fredi_jax.training._scores import Labels

PREVALENCES = (0.5, 0.05)
SAVINGS = (0.0, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
MOST_EXITS = 5  # that the search gives a model
IMAGES = 2048  # of each kind in one call, so that one compilation serves every corpus

# Margins up to 6 are those that the default search reaches. The upper threshold fills the budget,
# so it has the finer steps.
_LOWS, _HIGHS = np.linspace(-6, 3, 46, dtype=np.float32), np.linspace(-3, 6, 91, dtype=np.float32)
_ORDERED = _LOWS[:, None] <= _HIGHS
_SLACK = 1e-6  # for sums in float32

_count = jax.jit(count)


class Trial(NamedTuple):
    """A sequence of exits on some images. The costs are cumulative shares of the plain network."""

    margins: Float[np.ndarray, "image exit"]
    labels: Labels
    costs: Float[np.ndarray, " exit"]


class Best(NamedTuple):
    """The highest TPR at each operating point, NaN if no pair reaches it, and its pair's index."""

    tpr: Float[np.ndarray, "prevalence saving"]
    pair: Int[np.ndarray, "prevalence saving"]


def best(trial: Trial) -> Best:
    """The best pair at each operating point. As in the search, ties go to the lower load."""
    (fpr, normal_cost), (tpr, critical_cost) = _rates(trial, 0), _rates(trial, 1)
    share = np.array(PREVALENCES)[:, None, None]
    load = share * tpr + (1 - share) * fpr
    saving = 1 - share * critical_cost - (1 - share) * normal_cost
    allowed = (load <= share + _SLACK) & (saving >= np.array(SAVINGS)[:, None] - _SLACK)
    pair = np.where(allowed, tpr - _SLACK * load, -1).argmax(-1)
    return Best(np.where(allowed.any(-1), tpr[pair], np.nan), pair)


def offloaded(
    trial: Trial, pair: Int[np.ndarray, "prevalence saving"]
) -> Bool[np.ndarray, "prevalence saving image"]:
    """Whether each image is offloaded, under the pair of each operating point."""
    rows, columns = (indices[pair][..., None] for indices in np.nonzero(_ORDERED))
    return np.asarray(decide(trial.margins.astype(np.float32), _LOWS[rows], _HIGHS[columns])[0])


def _rates(trial: Trial, label: int) -> Float[np.ndarray, "2 pair"]:
    """The share of one kind of image that each pair offloads, and their mean cost."""
    # Repeating the last exit changes no decision, and lets sequences share a compilation.
    exits = len(trial.costs)
    columns = np.arange(max(exits, MOST_EXITS)).clip(max=exits - 1)
    margins, totals = trial.margins[trial.labels == label], np.zeros((2, *_ORDERED.shape))
    for start in range(0, len(margins), IMAGES):
        some = margins[start : start + IMAGES, columns].astype(np.float32)
        real = np.arange(IMAGES) < len(some)
        costs = np.outer(real, trial.costs[columns]).astype(np.float32)
        offloads, _, cost = _count(np.resize(some, costs.shape), real, costs, _LOWS, _HIGHS)
        totals += np.array([offloads, cost])
    return totals[:, _ORDERED] / max(len(margins), 1)
