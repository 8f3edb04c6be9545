"""The split of one UE's events into those that lay out the guarantee's test and those tested."""

import hashlib
import math

import numpy as np
from jaxtyping import Bool, Float, Int

LAYOUT_SHARE = 0.25


def shuffled(
    values: Float[np.ndarray, "event exit"], labels: Int[np.ndarray, " event"]
) -> np.ndarray:
    """The events in a random order that depends on what they are, not on how they are listed.

    They are sorted, and then shuffled with a digest of them all as the seed. With one seed for all
    traces, the same places of a sorted file would always be tested, which is no random sample.
    """
    rows = np.column_stack([labels, values + 0.0]).astype("<f8", order="C")  # + 0.0 unsigns a zero
    canonical = rows.view(f"V{rows[0].nbytes}").ravel().argsort()
    digest = hashlib.sha256(rows[canonical].data).digest()
    return np.random.default_rng(list(digest)).permutation(canonical)


def in_layout(labels: Int[np.ndarray, " event"], by_class: bool) -> Bool[np.ndarray, " event"]:
    """Which of the shuffled events lay out the test: the first quarter, of each class if asked.

    If the traces' own share of critical events counts, the tested events must be free to show it.
    """
    chosen = np.zeros(len(labels), bool)
    for sample in (labels == 0, labels == 1) if by_class else (labels >= 0,):
        chosen[np.flatnonzero(sample)[: math.ceil(LAYOUT_SHARE * sample.sum())]] = True
    return chosen
