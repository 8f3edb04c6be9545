"""A search's result before it meets a period: the pair to use at each limit on the offload rate."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int


class Steps(NamedTuple):
    """Each step's pair serves from its `rate` up to the next one's. The first starts at −∞.

    Where no pair is `found`, the thresholds are NaN and all else is 0.
    """

    rate: Float[np.ndarray, "ue step"]
    found: Bool[np.ndarray, "ue step"]
    tp: Int[np.ndarray, "ue step"]
    fp: Int[np.ndarray, "ue step"]
    saving: Float[np.ndarray, "ue step"]
    low: Float[np.ndarray, "ue step"]
    high: Float[np.ndarray, "ue step"]
    forecast: Float[np.ndarray, "ue step"]  # a single column of 0 without a guarantee
    envelope: Float[np.ndarray, " ue"]
    as_margins: Bool[np.ndarray, " ue"]


def leaders(merit: Float[np.ndarray, "row n"], usable: Bool[np.ndarray, "row n"]) -> np.ndarray:
    """[row, n]: the place of the first best among the usable entries so far, or 0 before any."""
    lowest = -np.inf if merit.dtype.kind == "f" else np.iinfo(merit.dtype).min
    best = np.maximum.accumulate(np.where(usable, merit, lowest), axis=1)
    takes_lead = np.zeros(merit.shape, bool)
    takes_lead[:, 1:] = best[:, 1:] > best[:, :-1]
    return np.maximum.accumulate(takes_lead * np.arange(merit.shape[1]), axis=1)
