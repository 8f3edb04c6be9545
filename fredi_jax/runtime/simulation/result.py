"""`Simulation`: the measures of a simulated network, by period and by UE."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fredi_jax._base.files import PathLike
from fredi_jax._network.scenario import Scenario
from fredi_jax.runtime.edge.classifier import EdgeClassifier
from fredi_jax.runtime.simulation.layers import Events
from fredi_jax.solvers import Plan
from fredi_jax.solvers.results.result import jain

Measures = dict[str, Any]

_DEADLINE_TOLERANCE = 1e-9  # the plan meets a deadline exactly, up to rounding


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. If the plan is not solved, nothing ran and all measures are empty.

    `total`, and each entry of `periods` and `ues`, has these measures (NaN where nothing counts):

        events, critical    all events, and the truly critical ones
        detections          truly critical events that the device declared critical
        false_alarms        normal events that it declared critical
        offloaded, overflow the declared ones that fit the UE's capacity, and the rest
        delivered           the share of the truly critical events that reached a server
        outages             with `fading`, offloads whose channel did not carry the planned rate
        mean_delay_s, max_delay_s           uplink time of the other offloads
        late                offloads that missed the deadline, by an outage or by their size
        fairness            Jain's index of the UEs' `delivered`
        accuracy            the share of held-out events that end with their true class
        edge_accuracy       the same among those that reached a server
        saving              the share of the plain network's multiply-adds that the devices saved

    Attributes:
        classifier: the last one that the cloud sent.
    """

    plan: Plan
    classifier: EdgeClassifier
    _scenario: Scenario
    _full_macs: int
    _events: Events | None
    _rounds: tuple[dict[str, Any], ...]

    @cached_property
    def total(self) -> Measures:
        """The measures over all events."""
        return self._measures(self._events) if self._events else {}

    @cached_property
    def periods(self) -> list[Measures]:
        """The measures of each period, with its number from 1."""
        parts = self._parts("period")
        return [{"period": index + 1, **self._measures(part)} for index, part in enumerate(parts)]

    @cached_property
    def ues(self) -> list[Measures]:
        """The measures of each UE but fairness, with its name and its server's."""
        plan, rows = self.plan, []
        for name, server, part in zip(
            plan.ue_names, plan.association, self._parts("ue"), strict=True
        ):
            rows.append({"name": name, "server": plan.server_names[server], **self._measures(part)})
            del rows[-1]["fairness"]
        return rows

    @property
    def rounds(self) -> list[dict[str, Any]]:
        """Each cloud round: the period it followed, and the events each server trained on."""
        return list(self._rounds)

    def to_dict(self) -> dict[str, Any]:
        """The object that `fredi simulate --json` prints. Its NaN are written as null."""
        return {
            "status": self.plan.status,
            "reasons": list(self.plan.reasons),
            "head": self.classifier.head,
            "classes": list(self.classifier.classes),
            "total": self.total,
            "periods": self.periods,
            "ues": self.ues,
            "rounds": self.rounds,
            "plan": self.plan.to_dict(),
        }

    def plot(self, path: PathLike) -> None:
        """Draw the measures by period to a .png, .pdf or .svg file."""
        from fredi_jax.runtime.simulation.plot import draw

        draw(self, path)

    def _parts(self, column: str) -> list[Events]:
        if self._events is None:
            return []
        keys = getattr(self._events, column)
        groups = np.split(np.argsort(keys, kind="stable"), np.cumsum(np.bincount(keys))[:-1])
        return list(map(self._events.take, groups))

    def _measures(self, events: Events) -> Measures:
        critical, declared, sent = events.truth > 0, events.bytes > 0, events.offloaded
        right, carried = events.verdict == events.truth, sent & ~events.outage
        delay_s, outages = events.delay_s[carried], int((sent & events.outage).sum())
        deadline_s = self._scenario.deadline_s[events.ue[carried]] * (1 + _DEADLINE_TOLERANCE)
        seen, delivered = (np.bincount(events.ue, x) for x in (critical, critical & sent))
        return {
            "events": len(critical),
            "critical": int(critical.sum()),
            "detections": int((declared & critical).sum()),
            "false_alarms": int((declared & ~critical).sum()),
            "offloaded": int(sent.sum()),
            "overflow": int((declared & ~sent).sum()),
            "delivered": _mean(sent[critical]),
            "mean_delay_s": _mean(delay_s),
            "max_delay_s": float(delay_s.max()) if len(delay_s) else math.nan,
            "late": outages + int((delay_s > deadline_s).sum()),
            "outages": outages,
            "fairness": jain(delivered[seen > 0] / seen[seen > 0]),
            "accuracy": _mean(right[events.held_out]),
            "edge_accuracy": _mean(right[events.held_out & sent]),
            "saving": 1 - _mean(events.macs) / float(self._full_macs),
        }

    def __repr__(self) -> str:
        return f"<Simulation: plan {self.plan.status}, {len(self.periods)} periods>"


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan
