"""`Point`: the pair that a search chose for one capacity."""

import math
from dataclasses import dataclass, field

from fredi_jax._base.display import html_fields
from fredi_jax._search.question.grid import Grid

THRESHOLDS = ("alpha_low", "alpha_high", "margin_low", "margin_high")
METRICS = ("tp", "fp", "tpr", "fpr", "f1", "load", "saving", "offloaded", "macs", "energy_j")


@dataclass(frozen=True)
class Point:
    """The pair chosen for one capacity, scored on the traces that chose it.

    Attributes:
        capacity: the events that a period may offload.
        found: whether any pair meets the limits. If none does, the thresholds are None.
        alpha_low: the lower threshold, as a probability.
        alpha_high: the upper threshold.
        margin_low: the lower threshold as a margin.
        margin_high: the upper threshold as a margin.
        tp: critical events that the pair offloads.
        fp: normal events that it offloads.
        tpr: the share of critical events that it detects.
        fpr: the share of normal events that it offloads.
        f1: the harmonic mean of precision and TPR.
        load: the share of all events that it offloads.
        saving: the share of the plain network's MACs that is not computed.
        offloaded: events offloaded in an average period.
        overflow: as in `Frontier.overflow`.
        reason: why there is no pair, if there is none.
        prevalence: the share of critical events that the load, F1, saving and energy assume.
        macs: mean cost of an event.
        energy_j: joules for computing and sending in an average period.
        warning: why the pair deserves little trust or could be better, with the remedy.
        grid_loss: the TPR, or other objective, that a finer grid would add, if that is over 0.01.

    Examples:
        >>> import fredi_jax as fj
        >>> traces = fj.Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
        >>> point = fj.frontier(traces, step=0.1).at(2)
        >>> point.alpha_low, point.alpha_high, point.tpr
        (0.0, 0.8, 1.0)
    """

    capacity: int
    found: bool
    alpha_low: float | None
    alpha_high: float | None
    margin_low: float | None
    margin_high: float | None
    tp: int
    fp: int
    tpr: float
    fpr: float
    f1: float
    load: float
    saving: float
    offloaded: float
    overflow: float
    reason: str | None
    _as_margins: bool = field(default=False, repr=False)
    _reweighted: bool = field(default=False, repr=False)
    prevalence: float = math.nan
    macs: float = math.nan
    energy_j: float = 0.0
    warning: str | None = None
    grid_loss: float = 0.0
    _grid: Grid = field(default=Grid.checked(), repr=False, compare=False)
    _policy: str = field(default="dual", repr=False, compare=False)

    def _repr_html_(self) -> str:
        shown = ("alpha_low", "alpha_high", "tpr", "fpr", "f1", "load", "saving", "overflow")
        fields = {name: getattr(self, name) for name in shown if self.found}
        notes = filter(None, [self.reason, self.warning])
        return html_fields(fields, f"The pair for a capacity of {self.capacity:,}", notes)
