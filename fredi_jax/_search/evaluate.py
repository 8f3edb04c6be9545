"""`evaluate`: how a chosen pair does on other events."""

from dataclasses import dataclass

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._search.batches import is_one_ue
from fredi_jax._search.bounds import mean_upper, rate_upper
from fredi_jax._search.capacity import check_share
from fredi_jax._search.curve import Point
from fredi_jax._search.rates import f1_score
from fredi_jax._search.rule import decide
from fredi_jax._traces.traces import Traces

Interval = tuple[float, float]


@dataclass(frozen=True)
class Evaluation:
    """Metrics of one pair, each with a two-sided confidence interval."""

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


def evaluate(traces: Traces, point: Point, *, level: float = 0.95) -> Evaluation:
    """Score the pair of a frontier's `point` on `traces` from the same model.

    Intervals cover the true value with probability at least `level` if the events are independent
    and did not choose the pair: Clopper–Pearson for the rates and F1, Hoeffding–Bentkus for the
    saving.
    """
    tail = (1 - check_share("level", level)) / 2
    if not is_one_ue(traces):
        raise InputError("evaluate takes the Traces of one UE.")
    pair = (
        (point.margin_low, point.margin_high)
        if point._as_margins
        else (point.alpha_low, point.alpha_high)
    )
    if pair[0] is None or pair[1] is None:
        raise InputError(f"This point has no thresholds to evaluate. {point.reason}")
    critical, exits = decide(traces, pair[0], pair[1], margins=point._as_margins)
    events, positives = traces.events, int(traces.labels.sum())
    tp, offloaded = int(traces.labels[critical].sum()), int(critical.sum())
    fp = offloaded - tp
    saving = float(1 - (traces.macs[exits] / traces.macs[-1]).mean())

    def interval(count: int, trials: int) -> Interval:
        rest, own = rate_upper(np.array([trials - count, count]), trials, tail).tolist()
        return 1 - rest, own

    # F1 = 2J / (1 + J), where J, the share of TP among TP, FP and FN, is binomial.
    least, most = (2 * share / (1 + share) for share in interval(tp, positives + fp))
    spent, saved = mean_upper(np.array([1 - saving, saving]), events, tail).tolist()
    return Evaluation(
        events=events,
        tp=tp,
        fp=fp,
        tpr=tp / positives,
        fpr=fp / (events - positives),
        f1=float(f1_score(tp, offloaded, positives)),
        load=offloaded / events,
        saving=saving,
        tpr_interval=interval(tp, positives),
        fpr_interval=interval(fp, events - positives),
        f1_interval=(least, most),
        load_interval=interval(offloaded, events),
        saving_interval=(1 - spent, saved),
    )
