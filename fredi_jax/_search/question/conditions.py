"""The arguments of a search that may differ from UE to UE."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.errors import InputError

MAX_PERIOD = 10**7
_RAREST = 1e-9

PerUe = float | Sequence[float | None] | np.ndarray | None


class Conditions(NamedTuple):
    """One entry for each UE."""

    period: Int[np.ndarray, "*ue"]
    prevalence: Float[np.ndarray, "*ue"]  # NaN for the traces' own share
    joules_per_mac: Float[np.ndarray, "*ue"]
    joules_per_offload: Float[np.ndarray, "*ue"]
    max_energy_j: Float[np.ndarray, "*ue"]  # infinite for no limit
    grid_row: Int[np.ndarray, "*ue"]  # of a grid that has thresholds for each UE

    @classmethod
    def checked(
        cls,
        events: Int[np.ndarray, " ue"],
        period: Any = None,
        prevalence: PerUe = None,
        joules_per_mac: PerUe = None,
        joules_per_offload: PerUe = None,
        max_energy_j: PerUe = None,
        grid_rows: np.ndarray | None = None,
    ) -> "Conditions":
        """From users' arguments, for UEs whose traces have so many `events`."""
        ues = len(events)
        periods = events if period is None else _per_ue("period", period, ues)
        if not ((periods >= 1) & (periods == np.floor(periods))).all() or (
            period is not None and periods.max() > MAX_PERIOD
        ):
            raise InputError(f"period must be a whole number of events from 1 to {MAX_PERIOD:,}.")
        share = _per_ue("prevalence", prevalence, ues)
        if (wrong := (share < _RAREST) | (share > 1 - _RAREST)).any():
            raise InputError(
                "prevalence must be a share strictly between 0 and 1, such as 0.02 if 2% of the "
                f"events are critical, but is {share[wrong][0]:g}."
            )
        per_mac = _joules("joules_per_mac", joules_per_mac, ues, 0)
        per_offload = _joules("joules_per_offload", joules_per_offload, ues, 0)
        most = _joules("max_energy_j", max_energy_j, ues, np.inf)
        if np.isfinite(most).any() and joules_per_mac is None and joules_per_offload is None:
            raise InputError("max_energy_j limits nothing without joules_per_mac or _per_offload.")
        rows = np.zeros(ues, np.int64) if grid_rows is None else grid_rows
        return cls(periods.astype(np.int64), share, per_mac, per_offload, most, rows)

    def of(self, ues: Any) -> "Conditions":
        """Those of the UEs that an index, indices or a slice picks."""
        return Conditions(*(field[ues] for field in self))


def _per_ue(name: str, given: Any, ues: int) -> np.ndarray:
    """[ue] floats, with NaN for None. A float32 counts as the decimal that it shows."""
    try:
        values = np.asarray(given)
        if values.dtype.kind not in "iufO" or values.shape not in ((), (ues,)):
            raise ValueError
        values = (values.astype(str) if values.dtype == np.float32 else values).astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or one for each of the {ues} UEs.") from None
    return np.broadcast_to(values, ues)


def _joules(name: str, given: PerUe, ues: int, default: float) -> np.ndarray:
    values = _per_ue(name, given, ues)
    values = np.where(np.isnan(values), default, values)
    if (wrong := (values < 0) | (np.isinf(values) & (values != default))).any():
        raise InputError(
            f"{name} must be a finite number of at least 0, but is {values[wrong][0]}."
        )
    return values
