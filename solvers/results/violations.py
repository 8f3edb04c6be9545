"""Sentences for broken constraints, and those that a result shows without its scenario."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

SLACK = 1 + 1e-8
EVENT_SLACK = 2e-6  # a capacity of 49.9999999 counts as 50
EVENTS = "events a period"


def broken(
    constraint: str, names: Sequence[str], holds: Any, words: Callable[[int], str]
) -> list[str]:
    """A sentence for each UE or server at which `constraint` does not hold."""
    return [f"{constraint} of {names[at]!r}: {words(at)}" for at in (~holds).nonzero()[0].tolist()]


def exceeded(
    constraint: str, names: Sequence[str], use: np.ndarray, limit: Any, unit: str = ""
) -> list[str]:
    """The same for a `use` that must lie between 0 and its `limit`."""
    holds = (use >= 0) & (use <= limit * SLACK + EVENT_SLACK * (unit == EVENTS))

    def words(at: int) -> str:
        used, allowed = use[at], np.broadcast_to(limit, use.shape)[at]
        digits = next((n for n in (4, 7) if f"{used:.{n}g}" != f"{allowed:.{n}g}"), 12)
        amount, most = (f"{float(f'{x:.{digits}g}'):,.12g}" for x in (used, allowed))
        fault = f"over the limit of {most}" if used > 0 else "which is no amount"
        return f"{amount} {unit}".strip() + f", {fault}"

    return broken(constraint, names, holds, words)


def of_totals(result: Any, supply: Any) -> list[str]:
    """What `result` takes beyond the events, bandwidth and capacity of a scenario, or its own."""
    ues, servers, served = result.ue_names, result.server_names, result.served
    bandwidth, capacity = (
        np.bincount(result.association[served], use[served], len(servers))
        for use in (result.bandwidth_hz, result.capacity)
    )
    held = (result.capacity != 0) | (result.bandwidth_hz != 0) | (result.power_w != 0)
    return [
        *exceeded("server capacity", servers, capacity, supply.server_capacity, EVENTS),
        *exceeded("server bandwidth", servers, bandwidth, supply.server_bandwidth_hz, "Hz"),
        *exceeded("demand", ues, result.capacity, supply.events, EVENTS),
        *broken("refusal", ues, served | ~held, lambda _: "it has no server, but resources"),
    ]
