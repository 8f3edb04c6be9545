"""`Simulation`: the measures of a simulated network, by period and by UE."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.display import html_table
from fredi_jax._base.files import PathLike
from fredi_jax._search.guarantee.bounds import ratio_interval
from fredi_jax.runtime.edge.classifier import EdgeClassifier
from fredi_jax.runtime.simulation.events import EventLog, Measures
from fredi_jax.solvers import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = ("period", "critical", "detections", "false_alarms", "overflow", "late", "accuracy")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The result of `simulate`. If the plan is not solved, nothing ran and all measures are empty.

    `total`, and each entry of `periods` and `ues`, has these measures (NaN where nothing counts):

    | measure | meaning |
    |---|---|
    | `events`, `critical` | all events, and the truly critical ones |
    | `detections` | truly critical events that the device declared critical |
    | `false_alarms` | normal events that it declared critical |
    | `offloaded`, `overflow` | the declared ones that fit the UE's capacity, and the rest |
    | `refused` | events of UEs that the plan does not admit; they are never screened |
    | `delivered` | the share of the truly critical events that reached a server |
    | `incidents` | runs of critical frames in replayed sequences |
    | `incidents_delivered` | those of which a frame reached a server |
    | `outages` | with `fading`, offloads whose channel did not carry the planned rate |
    | `mean_delay_s`, `max_delay_s` | uplink time of the other offloads |
    | `late` | offloads that missed the deadline, by an outage or by their size |
    | `fairness` | Jain's index of the UEs' `delivered` |
    | `accuracy` | the share of held-out events that end with their true class |
    | `edge_accuracy` | the same among those that reached a server |
    | `saving` | the share of the plain network's multiply-adds that the admitted devices saved |

    Attributes:
        plan: the plan that the network ran by.
        classifier: the last one that the cloud sent.

    Examples:
        >>> from fredi_jax import draw_scenario, runtime
        >>> run, photos = runtime.toy_run()
        >>> result = runtime.simulate(draw_scenario(3), run, photos, periods=2)
        >>> result.total["events"], [ue["name"] for ue in result.ues]
        (600, ['ue-1', 'ue-2', 'ue-3'])
    """

    plan: Plan
    classifier: EdgeClassifier
    _events: EventLog | None = None
    _full_macs: int = 0
    _rounds: tuple[dict[str, Any], ...] = ()
    _drawn: str = "images"  # or "groups" or "sequences"

    @cached_property
    def total(self) -> Measures:
        """The measures over all events."""
        return self._events.measures(self._full_macs) if self._events else {}

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """95% intervals of the total `delivered`, `accuracy` and `edge_accuracy`.

        Images recur, so these count groups, or images where there are none, and not events. They
        are NaN where there are too few.
        """
        if self._events is None:
            return {}
        group = self._events.group
        return {
            name: ratio_interval(np.bincount(group, hit & among), np.bincount(group, among))
            for name, (hit, among) in self._events.shares().items()
        }

    @cached_property
    def periods(self) -> list[Measures]:
        """The measures of each period, with its number from 1."""
        return [{"period": index + 1, **row} for index, row in enumerate(self._by("period"))]

    @cached_property
    def ues(self) -> list[Measures]:
        """The measures of each UE but fairness, with its name and its server's, or None."""
        plan, rows = self.plan, []
        for ue, measures in enumerate(self._by("ue")):
            server = plan.server_names[plan.association[ue]] if plan.served[ue] else None
            rows.append({"name": plan.ue_names[ue], "server": server, **measures})
            del rows[-1]["fairness"]
        return rows

    @property
    def rounds(self) -> list[dict[str, Any]]:
        """Each cloud round: the period it followed, and the events each server trained on."""
        return list(self._rounds)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain values.

        Returns:
            The object that `fredi simulate --json` prints. Its NaN are written as null.
        """
        return {
            "status": self.plan.status,
            "reasons": list(self.plan.reasons),
            "head": self.classifier.head,
            "classes": list(self.classifier.classes),
            "drawn": self._drawn,
            "total": self.total,
            "intervals": self.intervals,
            "periods": self.periods,
            "ues": self.ues,
            "rounds": self.rounds,
            "plan": self.plan.to_dict(),
        }

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the measures by period.

        Args:
            path: a .png, .pdf or .svg file to save them to.

        Returns:
            The figure.
        """
        from fredi_jax.runtime.simulation.plot import draw

        return draw(self, path)

    def _by(self, column: str) -> list[Measures]:
        parts = self._events.by(column) if self._events else []
        return [part.measures(self._full_macs) for part in parts]

    def _repr_html_(self) -> str:
        rows = [{"period": "all", **self.total}, *self.periods] if self._events else []
        columns = {key.replace("_", " "): [row[key] for row in rows] for key in _SHOWN}
        return html_table(columns, repr(self)[1:-1], self.plan.reasons)

    def __repr__(self) -> str:
        return f"<Simulation: plan {self.plan.status}, {len(self.periods)} periods>"
