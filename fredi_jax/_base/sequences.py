"""The order of a camera's frames, and runs of marked frames within it."""

import numpy as np
from numpy.typing import ArrayLike

from fredi_jax._base.groups import codes


def in_order(sequences: ArrayLike, times: ArrayLike | None = None) -> list[np.ndarray]:
    """The indices of each sequence's frames: by time, and as they stand where times tie or lack.

    >>> [one.tolist() for one in in_order(["b", "a", "b"], [60, 0, 0])]
    [[2, 0], [1]]
    """
    sequence = codes(sequences, np.size(sequences))
    order = np.lexsort((sequence,) if times is None else (np.asarray(times), sequence))
    return np.split(order, np.flatnonzero(np.diff(sequence[order])) + 1) if len(order) else []


def runs(marked: ArrayLike) -> list[slice]:
    """The stretches of consecutive marked frames in one sequence, such as its incidents.

    >>> runs([0, 1, 1, 0, 1])
    [slice(1, 3, None), slice(4, 5, None)]
    """
    edges = np.flatnonzero(np.diff(np.asarray(marked, bool), prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
