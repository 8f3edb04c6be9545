"""The split of one UE's events into those that lay out the guarantee's test and those tested."""

import hashlib
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base import groups

LAYOUT_SHARE = 0.25
GROWTH = (1 - LAYOUT_SHARE) / LAYOUT_SHARE  # from the layout to the tested part

Group = Int[np.ndarray, " event"] | None


def shuffled(
    values: Float[np.ndarray, "event exit"], labels: Int[np.ndarray, " event"], group: Group
) -> np.ndarray:
    """The events in a random order that depends on what they are, not on how they are listed.

    They are sorted, and then shuffled with a digest of them all as the seed. With one seed for all
    traces, the same places of a sorted file would always be tested, which is no random sample.
    Groups are shuffled whole, so that a large one is as likely to come first as a small one.
    """
    rows = np.column_stack([labels, values + 0.0]).astype("<f8", order="C")  # + 0.0 unsigns a zero
    listed = np.arange(len(rows)) if group is None else group.argsort()
    canonical = listed[rows[listed].view(f"V{rows[0].nbytes}").ravel().argsort(kind="stable")]
    random = np.random.default_rng(list(hashlib.sha256(rows[canonical].data).digest()))
    if group is None:
        return random.permutation(canonical)
    code = groups.codes(group[canonical], len(rows))
    return canonical[random.permutation(code.max() + 1)[code].argsort(kind="stable")]


def in_layout(
    labels: Int[np.ndarray, " event"], group: Group, by_class: bool
) -> Bool[np.ndarray, " event"]:
    """Which of the shuffled events lay out the test: the first quarter, of each class if asked.

    If the traces' own share of critical events counts, the tested events must be free to show it.
    Groups are never split by class: one may hold both, and those tested must be fair to each.
    """
    if group is not None:
        code = groups.codes(group, len(group))
        return code < LAYOUT_SHARE * (code.max() + 1)
    chosen = np.zeros(len(labels), bool)
    for sample in (labels == 0, labels == 1) if by_class else (labels >= 0,):
        chosen[np.flatnonzero(sample)[: math.ceil(LAYOUT_SHARE * sample.sum())]] = True
    return chosen
