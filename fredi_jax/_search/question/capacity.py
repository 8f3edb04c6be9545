"""Whole events from budgets and from solvers' fractional capacities."""

from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError

_TOLERANCE = 1e-6


def whole(capacity: Any) -> Any:
    """The whole events that fit: 49.9999999 from a solver is 50, and 0.29 × 100 is 29."""
    return np.floor(np.asarray(capacity, np.float64) + _TOLERANCE).astype(np.int64)


def check_share(what: str, share: Any) -> float:
    """`share` as a float, which must lie in [0, 1]. A float32 counts as the decimal it shows."""
    try:
        value = float(str(np.asarray(share)))
    except ValueError:
        value = float("nan")
    if not 0 <= value <= 1:
        raise InputError(f"{what} must be a share in [0, 1], such as 0.3, but is {share}.")
    return value
