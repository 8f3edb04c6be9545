"""`evaluate`: how a pair of thresholds does on some events."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fredi_jax._base.display import html_table
from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted
from fredi_jax._search.frames.alarms import alarm_figures
from fredi_jax._search.guarantee.bounds import FEWEST_GROUPS, Interval, Mean
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.question import batches
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grouping import Draws, groupings, weighings
from fredi_jax._search.question.rates import f1_score
from fredi_jax._search.question.rule import Decisions, checked_pair, decide
from fredi_jax._search.results.point import Point
from fredi_jax._traces.traces import Traces

_METRICS = ("tpr", "fpr", "f1", "load", "saving")
_NO_INTERVAL = (math.nan, math.nan)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """Metrics of one pair, each with a two-sided confidence interval.

    The fields from `incidents` on are None unless the traces have sequences, and those in seconds
    or hours unless they have times too.

    Attributes:
        events: the number of events.
        tp: critical events that the pair offloads.
        fp: normal events that it offloads.
        tpr: the share of critical events that it detects.
        fpr: the share of normal events that it offloads.
        f1: the harmonic mean of precision and TPR.
        load: the share of all events that it offloads.
        saving: the share of the plain network's MACs that is not computed.
        tpr_interval: the interval of `tpr`. Like the next four, it is NaN with too few groups.
        fpr_interval: that of `fpr`.
        f1_interval: that of `f1`.
        load_interval: that of `load`.
        saving_interval: that of `saving`.
        prevalence: the share of critical events that the load, F1 and saving assume.
        groups: the number of groups that the intervals count, or None if they count events.
        warning: why intervals are missing, if any are.
        incidents: runs of critical frames.
        incidents_seen: those in which a frame was offloaded.
        median_delay_frames: from the start of a seen incident to its first offloaded frame.
        median_delay_s: the same in seconds.
        false_alarms: runs of offloaded frames that start on a normal one.
        false_alarms_per_1000_frames: their number for each thousand normal frames.
        false_alarms_per_hour: their number for each hour of normal frames.

    Examples:
        >>> scores = [[0.9], [0.1], [0.2], [0.8]]
        >>> clip = Traces.from_scores(scores, [0, 0, 1, 1], sequences=["gate"] * 4)
        >>> scored = evaluate(clip, (0.5, 0.5))
        >>> scored.incidents_seen, scored.median_delay_frames, scored.false_alarms
        (1, 1.0, 1)
    """

    events: int
    tp: int
    fp: int
    tpr: float
    fpr: float
    f1: float
    load: float
    saving: float
    tpr_interval: Interval
    fpr_interval: Interval
    f1_interval: Interval
    load_interval: Interval
    saving_interval: Interval
    prevalence: float = math.nan
    groups: int | None = None
    warning: str | None = None
    incidents: int | None = None
    incidents_seen: int | None = None
    median_delay_frames: float | None = None
    median_delay_s: float | None = None
    false_alarms: int | None = None
    false_alarms_per_1000_frames: float | None = None
    false_alarms_per_hour: float | None = None

    def _repr_html_(self) -> str:
        names = list(vars(self))
        on_alarms = [x for x in names[names.index("incidents") :] if getattr(self, x) is not None]
        shown = [*_METRICS, *on_alarms]
        intervals = (getattr(self, f"{name}_interval", _NO_INTERVAL) for name in shown)
        columns = {
            "": shown,
            "measured": [getattr(self, name) for name in shown],
            "interval": [None if math.isnan(ends[0]) else ends for ends in intervals],
        }
        within = "" if self.groups is None else f" in {counted(self.groups, 'group')}"
        caption = f"On {counted(self.events, 'event')}{within}"
        return html_table(columns, caption, filter(None, [self.warning]))


def evaluate(
    traces: Traces,
    point: Point | Sequence[float] | np.ndarray,
    *,
    level: float = 0.95,
    prevalence: float | None = None,
    margins: bool = False,
) -> Evaluation:
    """Score a pair of thresholds on `traces` from the model that it is meant for.

    Intervals cover the true value with probability at least `level`, if the events are independent
    and did not choose the pair: Clopper–Pearson for the rates and F1, Hoeffding–Bentkus for the
    saving. If the traces have groups, only those need be independent. Each is then one draw, and
    the intervals are Hoeffding–Bentkus for the mean over new groups.

    Args:
        traces: one UE's events.
        point: from `Frontier.at`, or the pair (alpha_low, alpha_high).
        level: the confidence of each interval.
        prevalence: the share of critical events to assume. By default it is the one that the
            search was given, or if it was given none, that of these traces.
        margins: whether a plain pair is of margins rather than probabilities.

    Returns:
        The metrics with their intervals. With sequences, also the incidents seen, their delay and
        the false alarms.

    Examples:
        >>> scored = evaluate(Traces.load("mobilenet_v2"), (0.3475, 0.9975))
        >>> scored.tpr, [round(end, 3) for end in scored.tpr_interval]
        (0.597, [0.566, 0.628])
    """
    scored = evaluation(traces, point, level, prevalence, margins)
    if scored.warning:
        _log.warning(scored.warning)
    return scored


def evaluation(
    traces: Traces,
    point: Any,
    level: float = 0.95,
    prevalence: float | None = None,
    margins: bool = False,
) -> Evaluation:
    """`evaluate`, for callers that pass its warning on themselves."""
    tail = (1 - check_share("level", level)) / 2
    if not batches.is_one_ue(traces):
        raise InputError("evaluate takes the Traces of one UE.")
    (low, high), margins = _pair(point, margins)
    if prevalence is None and isinstance(point, Point) and point._reweighted:
        prevalence = point.prevalence
    conditions = Conditions.checked(batches.lengths(traces), prevalence=prevalence)
    (ue,), _ = batches.group(traces, conditions)
    grouping = groupings(traces).get(0)
    decided = decide(traces, low, high, margins=margins)
    outcomes = _outcomes(ue, decided, grouping.group if grouping else None)

    counts, intervals = outcomes.counts, _intervals(outcomes, tail)
    by_group: dict[str, Any] = {}
    if grouping:
        missing, warning = _too_few(grouping.draws, by_class=prevalence is not None)
        intervals |= dict.fromkeys(missing, _NO_INTERVAL)
        by_group = {"groups": grouping.draws.total, "warning": warning}
    if grouping and grouping.sequences:
        flagged = decided.critical
        by_group |= alarm_figures(grouping.sequences, traces.times, traces.labels, flagged)
    named: dict[str, Any] = {f"{name}_interval": ends for name, ends in intervals.items()}
    return Evaluation(
        events=traces.events,
        **{name: getattr(counts, name).item() for name in ("tp", "fp", *_METRICS[:4])},
        saving=outcomes.saving.item(),
        **named,
        prevalence=counts.prevalence.item(),
        **by_group,
    )


def _pair(point: Any, margins: bool) -> tuple[np.ndarray, bool]:
    """The thresholds that `point` stands for, and whether they are margins."""
    if isinstance(point, Point):
        if not point.found:
            raise InputError(f"This point has no thresholds to evaluate. {point.reason}")
        margins, both = point._as_margins, (point.margin_low, point.margin_high)
        point = both if margins else (point.alpha_low, point.alpha_high)
    try:
        low, high = point
        if np.asarray(point).dtype.kind not in "iuf" or np.ndim(point) != 1:
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "evaluate takes a point from Frontier.at, or a pair of thresholds such as (0.2, 0.9)."
        ) from None
    return checked_pair(low, high, margins), margins


def _outcomes(ue: Batch, decided: Decisions, group: np.ndarray | None) -> Outcomes:
    labels, beyond = ue.labels[0], ue.macs[0] - ue.macs[0, 0]
    each = np.ones(len(labels)), decided.critical, beyond[decided.exit] / (beyond[-1] or 1)
    weights = weighings(group, labels)
    sizes, *sums = (np.array([np.bincount(labels, one * x) for one in weights]) for x in each)
    offloaded, depth = ((x / sizes).clip(0, 1)[..., None] for x in sums)
    return Outcomes(offloaded, depth, sizes, ue)


def _intervals(outcomes: Outcomes, tail: float) -> dict[str, Interval]:
    shallowest, deepest = outcomes.over_classes(outcomes.depth, binary=False).interval(tail)
    return {
        "tpr": outcomes.within_class(1).interval(tail),
        "fpr": outcomes.within_class(0).interval(tail),
        "f1": _f1_interval(outcomes, tail),
        "load": outcomes.load_mean.interval(tail),
        "saving": (float(outcomes.saving_at(deepest)), float(outcomes.saving_at(shallowest))),
    }


def _f1_interval(outcomes: Outcomes, tail: float) -> Interval:
    if not np.isnan(share := outcomes.prevalence):
        # F1 rises with the TPR and falls with the FPR, so it is bounded where both are.
        fprs, tprs = (outcomes.within_class(label).interval(tail / 2) for label in (0, 1))
        least, most = (
            f1_score(share * tpr, share * tpr + (1 - share) * fpr, share)
            for tpr, fpr in zip(tprs, reversed(fprs), strict=True)
        )
    elif outcomes.grouped:
        # Likewise, it rises with the share of true positives and falls with that of errors.
        critical = np.array([[0], [1]])
        each = critical * outcomes.offloaded, np.abs(critical - outcomes.offloaded)
        hits, errors = (outcomes.over_classes(x, binary=False).interval(tail / 2) for x in each)
        both = zip(hits, reversed(errors), strict=True)
        least, most = (2 * hit / (2 * hit + error) for hit, error in both)
    else:
        # F1 = 2J / (1 + J), where J, the share of TP among TP, FP and FN, is binomial.
        counts = outcomes.counts
        trials = counts.positives + counts.fp
        ends = Mean((counts.tp / trials)[None, None], trials, np.ones(1), True).interval(tail)
        least, most = (2 * end / (1 + end) for end in ends)
    return least, most


def _too_few(draws: Draws, by_class: bool) -> tuple[list[str], str | None]:
    """The metrics that rest on too few groups for an interval, and a warning of that."""
    one_class = min(draws.normal, draws.critical)
    overall = one_class if by_class else draws.total
    rests_on = {"tpr": draws.critical, "fpr": draws.normal, "f1": min(draws.critical, overall)}
    missing = [name for name in _METRICS if rests_on.get(name, overall) < FEWEST_GROUPS]
    if not missing:
        return missing, None
    kind = (
        "" if one_class == draws.total else "critical" if one_class == draws.critical else "normal"
    )
    return missing, (
        f"Too few {draws.noun(kind)} to judge by: an interval takes {FEWEST_GROUPS}, and the "
        f"traces have {one_class}. The figures describe these groups; a new one may differ widely."
    )
