"""The record of a simulation's events, and the measures of any part of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax.solvers.results.result import jain

Measures = dict[str, Any]

_DEADLINE_TOLERANCE = 1e-9  # the plan meets a deadline exactly, up to rounding


@dataclass(frozen=True, kw_only=True)
class EventLog:
    """What became of each event. Classes are indices into the edge classifier's; 0 is normal."""

    period: Int[np.ndarray, " event"]
    ue: Int[np.ndarray, " event"]
    refused: Bool[np.ndarray, " event"]
    image: Int[np.ndarray, " event"]
    group: Int[np.ndarray, " event"]
    incident: Int[np.ndarray, " event"]  # -1 outside the incidents of sequences
    truth: Int[np.ndarray, " event"]
    held_out: Bool[np.ndarray, " event"]
    macs: Int[np.ndarray, " event"]
    bytes: Int[np.ndarray, " event"]  # 0 unless the device declared it critical
    row: Int[np.ndarray, " event"]  # of its resumed feature map, if it has bytes
    offloaded: Bool[np.ndarray, " event"]
    verdict: Int[np.ndarray, " event"]  # 0 unless a server said otherwise
    delay_s: Float[np.ndarray, " event"]
    deadline_s: Float[np.ndarray, " event"]
    outage: Bool[np.ndarray, " event"]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(**{k: np.concatenate([vars(part)[k] for part in parts]) for k in vars(parts[0])})

    def take(self, chosen: np.ndarray) -> Self:
        return type(self)(**{key: column[chosen] for key, column in vars(self).items()})

    def by(self, column: str) -> list[Self]:
        """The events of each period, or of each UE."""
        keys = getattr(self, column)
        parts = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])
        return list(map(self.take, parts))

    def shares(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        """For each measure that is a share: the events that succeed, and those that count."""
        right = self.verdict == self.truth
        return {
            "delivered": (self.offloaded, self.truth > 0),
            "accuracy": (right, self.held_out),
            "edge_accuracy": (right, self.held_out & self.offloaded),
        }

    def measures(self, full_macs: int) -> Measures:
        """Those that `Simulation` describes."""
        critical, declared, sent = self.truth > 0, self.bytes > 0, self.offloaded
        carried, outages = sent & ~self.outage, int((sent & self.outage).sum())
        delay_s, deadline_s = self.delay_s[carried], self.deadline_s[carried]
        seen, delivered = (np.bincount(self.ue, x) for x in (critical, critical & sent))
        shares = {name: _mean(hit[among]) for name, (hit, among) in self.shares().items()}
        return {
            "events": len(critical),
            "critical": int(critical.sum()),
            "detections": int((declared & critical).sum()),
            "false_alarms": int((declared & ~critical).sum()),
            "offloaded": int(sent.sum()),
            "overflow": int((declared & ~sent).sum()),
            "refused": int(self.refused.sum()),
            "incidents": len(np.unique(self.incident[self.incident >= 0])),
            "incidents_delivered": len(np.unique(self.incident[sent & (self.incident >= 0)])),
            "mean_delay_s": _mean(delay_s),
            "max_delay_s": float(delay_s.max()) if len(delay_s) else math.nan,
            "late": outages + int((delay_s > deadline_s * (1 + _DEADLINE_TOLERANCE)).sum()),
            "outages": outages,
            "fairness": jain(delivered[seen > 0] / seen[seen > 0]),
            **shares,
            "saving": 1 - _mean(self.macs[~self.refused]) / float(full_macs),
        }


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan
