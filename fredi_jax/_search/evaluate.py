"""`evaluate`: how a chosen pair does on other events."""

import math
from dataclasses import dataclass

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._search.guarantee.bounds import Mean
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.question.batches import is_one_ue, lengths
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.rates import Counts, f1_score
from fredi_jax._search.question.rule import decide
from fredi_jax._search.question.units import weights_of
from fredi_jax._search.results.curve import Point
from fredi_jax._traces.traces import Traces

Interval = tuple[float, float]


@dataclass(frozen=True)
class Evaluation:
    """Metrics of one pair, each with a two-sided confidence interval.

    The load, F1 and saving assume that `prevalence` is the share of critical events.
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


def evaluate(
    traces: Traces, point: Point, *, level: float = 0.95, prevalence: float | None = None
) -> Evaluation:
    """Score the pair of a frontier's `point` on `traces` from the same model.

    Intervals cover the true value with probability at least `level` if the events are independent
    and did not choose the pair: Clopper–Pearson for the rates and F1, Hoeffding–Bentkus for the
    saving.

    Args:
        traces: one UE's events.
        point: from `Frontier.at`.
        level: the confidence of each interval.
        prevalence: the share of critical events to assume. By default it is the one that the
            search was given, or if it was given none, that of these traces.
    """
    tail = (1 - check_share("level", level)) / 2
    if not is_one_ue(traces):
        raise InputError("evaluate takes the Traces of one UE.")
    low, high = (
        (point.margin_low, point.margin_high)
        if point._as_margins
        else (point.alpha_low, point.alpha_high)
    )
    if low is None or high is None:
        raise InputError(f"This point has no thresholds to evaluate. {point.reason}")
    if prevalence is None and point._reweighted:
        prevalence = point.prevalence
    events, positives = lengths(traces), traces.labels.sum()[None]
    share = Conditions.checked(events, prevalence=prevalence).prevalence
    critical, exits = decide(traces, low, high, margins=point._as_margins)

    outcomes = _outcomes(traces, critical, exits, share.item())
    fp, tp = np.bincount(traces.labels[critical], minlength=2)
    weights = weights_of(events, positives, share)
    counts = Counts(np.array([[tp]]), np.array([[fp]]), events, positives, weights)
    shallowest, deepest = _interval(outcomes.over_classes(outcomes.depth, binary=False), tail)
    return Evaluation(
        events=traces.events,
        tp=int(tp),
        fp=int(fp),
        **{name: getattr(counts, name).item() for name in ("tpr", "fpr", "f1", "load")},
        saving=outcomes.saving.item(),
        tpr_interval=_interval(outcomes.within_class(1), tail),
        fpr_interval=_interval(outcomes.within_class(0), tail),
        f1_interval=_f1_interval(outcomes, counts, tail),
        load_interval=_interval(outcomes.load_mean, tail),
        saving_interval=(outcomes.saving_at(deepest), outcomes.saving_at(shallowest)),
        prevalence=counts.prevalence.item(),
    )


def _outcomes(traces: Traces, critical: np.ndarray, exits: np.ndarray, share: float) -> Outcomes:
    first, last = float(traces.macs[0]), float(traces.macs[-1])
    depth = (traces.macs[exits] - first) / (last - first or 1)
    sizes = np.bincount(traces.labels).astype(np.float64)
    offloaded, depth = ((np.bincount(traces.labels, x) / sizes)[:, None] for x in (critical, depth))
    return Outcomes(offloaded, depth, sizes, share, first, last, traces.full_macs)


def _interval(mean: Mean, tail: float) -> Interval:
    return 1 - mean.complement().upper(tail).item(), mean.upper(tail).item()


def _f1_interval(outcomes: Outcomes, counts: Counts, tail: float) -> Interval:
    if np.isnan(share := outcomes.prevalence):
        # F1 = 2J / (1 + J), where J, the share of TP among TP, FP and FN, is binomial.
        trials = counts.positives + counts.fp[0]
        ends = _interval(Mean(counts.tp / trials, trials, np.ones(1), binary=True), tail)
        least, most = (2 * end / (1 + end) for end in ends)
        return least, most
    # F1 rises with the TPR and falls with the FPR, so it is bounded where both are.
    fprs, tprs = (_interval(outcomes.within_class(label), tail / 2) for label in (0, 1))
    least, most = (
        f1_score(share * tpr, share * tpr + (1 - share) * fpr, share)
        for tpr, fpr in zip(tprs, reversed(fprs), strict=True)
    )
    return least, most
