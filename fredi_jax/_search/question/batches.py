"""UEs' traces as rectangular batches."""

import dataclasses
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.units import Units, units_of
from fredi_jax._traces.traces import Traces

AnyTraces = Traces | Sequence[Traces]


@dataclass(frozen=True)
class Batch:
    """Traces of one form and shape. Events past a UE's own count are normal and score 0.

    Such padding leaves at the first exit under every pair, so no tally counts it.
    """

    form: str
    values: Float[np.ndarray, "ue event exit"]
    labels: Int[np.ndarray, "ue event"]
    events: Int[np.ndarray, " ue"]
    macs: Float[np.ndarray, "ue exit"]  # cumulative
    full_macs: Float[np.ndarray, " ue"]
    conditions: Conditions
    ues: Int[np.ndarray, " ue"]  # their places among the traces that were given

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, ues: slice | np.ndarray) -> "Batch":
        names = ("values", "labels", "events", "macs", "full_macs", "ues")
        picked = {name: getattr(self, name)[ues] for name in names}
        return dataclasses.replace(self, **picked, conditions=self.conditions.of(ues))

    @cached_property
    def positives(self) -> Int[np.ndarray, " ue"]:
        """Number of critical events."""
        return self.labels.sum(1, dtype=np.int64)

    @cached_property
    def units(self) -> Units:
        """The whole weights and costs that the engines count in."""
        prevalence, padded = self.conditions.prevalence, self.values.shape[1]
        return units_of(self.macs, self.events, self.positives, prevalence, padded)

    def saving(self, cost: Int[np.ndarray, "ue pair"]) -> Float[np.ndarray, "ue pair"]:
        """The saving of pairs with this `cost` in a tally."""
        unit = self.units.unit[:, None]
        first, full = self.macs[:, :1] / unit, self.full_macs[:, None] / unit
        return 1 - (cost / self.units.total[:, None] + first) / full


def is_one_ue(traces: AnyTraces) -> bool:
    """Whether results for `traces` have no UE axis."""
    return isinstance(traces, Traces) and traces.labels.ndim == 1


def of_ue(traces: AnyTraces, ue: int) -> Traces:
    """The traces of one of the UEs."""
    if isinstance(traces, Traces):
        return traces if is_one_ue(traces) else traces._of_ue(ue)
    return traces[ue]


def lengths(traces: AnyTraces) -> Int[np.ndarray, " ue"]:
    """Each UE's number of events."""
    if isinstance(traces, Traces):
        return np.full(traces.labels.size // traces.events, traces.events)
    if not isinstance(traces, Sequence) or not traces or not all(map(is_one_ue, traces)):
        raise InputError(
            "Expected Traces, or a list with the Traces of one UE in each place. "
            "Build them with Traces.from_scores or Traces.load."
        )
    return np.array([one.events for one in traces])


def group(
    traces: AnyTraces, conditions: Conditions, by_period: bool = False
) -> tuple[list[Batch], Int[np.ndarray, " ue"]]:
    """Batches of UEs of similar size, and each UE's row among them.

    UEs with the same traces and conditions share a row. Their periods may differ, unless they
    have a limit on a period's energy or are searched `by_period`.
    """
    if isinstance(traces, Traces):
        values = traces._values.reshape(-1, traces.events, traces.exits)
        ues = len(values)
        macs = np.broadcast_to(traces.macs.astype(np.float64), (ues, traces.exits))
        labels, full = traces.labels.reshape(ues, -1), np.full(ues, float(traces.full_macs))
        rest = lengths(traces), macs, full, conditions, np.arange(ues)
        return [Batch(traces._form, values, labels, *rest)], np.arange(ues)
    first_with: dict[tuple, int] = {}
    matters = by_period | np.isfinite(conditions.max_energy_j)
    keys = np.column_stack(conditions._replace(period=conditions.period * matters))
    same_as = [
        first_with.setdefault((one, keys[ue].tobytes()), ue) for ue, one in enumerate(traces)
    ]
    alike = defaultdict(list)
    for ue in first_with.values():
        one = traces[ue]
        alike[one._form, one._values.dtype, one.exits, one.events.bit_length()].append(ue)
    row = {ue: i for i, ue in enumerate(ue for ues in alike.values() for ue in ues)}
    batches = [_joined([traces[ue] for ue in ues], conditions, ues) for ues in alike.values()]
    return batches, np.array([row[ue] for ue in same_as])


def _joined(traces: Sequence[Traces], conditions: Conditions, ues: list[int]) -> Batch:
    """The traces of these `ues`, each padded to the length of the longest."""
    first, events = traces[0], np.array([one.events for one in traces])
    shape, normal = (len(ues), events.max(), first.exits), 0 if first._form == "scores" else -np.inf
    values, labels = np.full(shape, normal, first._values.dtype), np.zeros(shape[:2], np.int32)
    for row, one in enumerate(traces):
        values[row, : one.events], labels[row, : one.events] = one._values, one.labels
    macs = np.array([one.macs for one in traces], np.float64)
    full_macs = np.array([one.full_macs for one in traces], np.float64)
    own = conditions.of(ues)
    return Batch(first._form, values, labels, events, macs, full_macs, own, np.array(ues))
