"""Whole weights for the two classes and whole costs for the exits, so that sums tie exactly."""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._search.packing import WORD_BITS

_EXACT_IN_FLOAT = 2**52


class Units(NamedTuple):
    """Each UE's weights and costs. Classes are (normal, critical)."""

    weights: Int[np.ndarray, "ue class"]  # of one event; both 1 at the traces' own prevalence
    total: Int[np.ndarray, " ue"]  # the weight of all events
    costs: Int[np.ndarray, "ue class exit"]  # beyond the first exit, times the class's weight
    unit: Float[np.ndarray, " ue"]  # MACs in one unit of cost


@functools.lru_cache(maxsize=1024)
def class_weights(normal: int, critical: int, prevalence: float) -> tuple[int, int]:
    """Weights under which so many events of each class make `prevalence` the critical share.

    They are exact for a prevalence such as 0.02 or 1/3, and rounded only if their sum over the
    events would outgrow a float's 52 bits.
    """
    share = Fraction(prevalence).limit_denominator(10**12)
    ratio = (1 - share) / normal / (share / critical)
    total = ratio.numerator * normal + ratio.denominator * critical
    scale = min(Fraction(_EXACT_IN_FLOAT, total), Fraction(1))
    return max(int(ratio.numerator * scale), 1), max(int(ratio.denominator * scale), 1)


def weights_of(events: np.ndarray, positives: np.ndarray, prevalence: np.ndarray) -> np.ndarray:
    """`class_weights` as [ue, class]. A prevalence of NaN is the traces' own."""
    weights = np.ones((len(events), 2), np.int64)
    for ue in np.flatnonzero(~np.isnan(prevalence)):
        sizes = int(events[ue] - positives[ue]), int(positives[ue])
        weights[ue] = class_weights(*sizes, float(prevalence[ue]))
    return weights


def units_of(
    macs: np.ndarray, events: np.ndarray, positives: np.ndarray, prevalence: np.ndarray, most: int
) -> Units:
    """The units of UEs with cumulative `macs` [ue, exit] and at `most` so many events."""
    weights = weights_of(events, positives, prevalence)
    # Neighbours in a batch are mostly alike, and then share the work.
    differs = np.diff(macs, axis=0).any(1) | np.diff(weights, axis=0).any(1)
    new = np.append(True, differs)
    each = zip(map(tuple, macs[new].tolist()), map(tuple, weights[new].tolist()), strict=True)
    costs, unit = zip(*(whole_costs(*one, most.bit_length()) for one in each), strict=True)
    total, own = weights[:, 0] * (events - positives) + weights[:, 1] * positives, new.cumsum() - 1
    return Units(weights, total, np.array(costs)[own], np.array(unit)[own])


@functools.lru_cache(maxsize=1024)
def whole_costs(
    macs: tuple[float, ...], weights: tuple[int, int], event_bits: int
) -> tuple[np.ndarray, float]:
    """Integers [class, exit] in the ratio of the weighted `macs`, and the size of their unit.

    Costs are read as decimals. Only if their sum over all events outgrows a word are they rounded.
    """
    exact = [Fraction(str(cost)) for cost in macs]
    scale = math.lcm(*(cost.denominator for cost in exact))
    unit = Fraction(math.gcd(*(int(cost * scale) for cost in exact)), scale)
    unit = max(unit, exact[-1] * max(weights) / 2 ** (WORD_BITS - 1 - event_bits))
    costs = [[round(weight * (cost - exact[0]) / unit) for cost in exact] for weight in weights]
    return np.array(costs, np.int64), float(unit)
