"""Which of a UE's events depend on each other: its groups, and its sequences of frames."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base import groups, sequences
from fredi_jax._search.question.batches import AnyTraces
from fredi_jax._traces.traces import Traces


class Draws(NamedTuple):
    """How many independent draws some traces hold: events, or groups of them."""

    normal: int
    critical: int
    total: int
    grouped: bool = False

    def noun(self, kind: str = "") -> str:
        """Such as "critical events" or "groups with critical events"."""
        if not self.grouped:
            return f"{kind} events".lstrip()
        return f"groups with {kind} events" if kind else "groups"


class Grouping(NamedTuple):
    """Each event's group, and the events of each sequence in their order, if there are any."""

    group: Int[np.ndarray, " event"]
    sequences: list[Int[np.ndarray, " frame"]]
    draws: Draws


def groupings(traces: AnyTraces) -> dict[int, Grouping]:
    """The grouping of each UE that has one. Groups of one event each are no grouping."""
    if not isinstance(traces, Traces):
        each = {one: groupings(one) for one in set(traces) if one.groups is not None}
        return {ue: each[one][0] for ue, one in enumerate(traces) if each.get(one)}
    if traces.groups is None:
        return {}
    found = {}
    arrays = traces.labels, traces.groups, traces.sequences, traces.times
    for ue in range(traces.labels.size // traces.events):
        labels, names, frames, times = (x if x is None else np.atleast_2d(x)[ue] for x in arrays)
        assert labels is not None and names is not None
        distinct, group = np.unique(names, return_inverse=True)
        if len(distinct) < traces.events:
            normal, critical = (groups.count(group[labels == label]) for label in (0, 1))
            ordered = [] if frames is None else sequences.in_order(frames, times)
            found[ue] = Grouping(group, ordered, Draws(normal, critical, len(distinct), True))
    return found


def weighings(group: np.ndarray | None, labels: np.ndarray) -> Float[np.ndarray, "weighing event"]:
    """The weights under which each event counts once, and with groups two more weighings.

    In the second each group counts once, and in the third once in each class that it holds.
    """
    if group is None:
        return np.ones((1, len(labels)))
    shared = (1 / np.bincount(key)[key] for key in (group, 2 * group + labels))
    return np.stack([np.ones(len(labels)), *shared])
