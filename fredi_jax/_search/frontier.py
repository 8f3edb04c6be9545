"""`frontier`: Stage B for every capacity at once."""

from collections.abc import Sequence

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._search import batches, guard
from fredi_jax._search.axis import DEFAULT_STEP
from fredi_jax._search.batches import Arrays, Batch
from fredi_jax._search.capacity import whole
from fredi_jax._search.curve import Frontier
from fredi_jax._search.limits import Limits, max_cost
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Numbers, Traces

MAX_PERIOD = 10**7


def frontier(
    traces: Traces | Sequence[Traces],
    step: float | None = DEFAULT_STEP,
    *,
    policy: str = "dual",
    engine: str = "auto",
    objective: str = "tpr",
    max_fpr: float | None = None,
    min_saving: float | None = None,
    confidence: float | None = None,
    max_overflow: float | None = None,
    period: Numbers | None = None,
    distributed: bool = False,
) -> Frontier:
    """The best threshold pair at every capacity R: maximise TPR subject to TP + FP ≤ R.

    This is Algorithm 1 of the FREDI paper. Ties go to lower load, fewer MACs, higher F1, lower
    α_l and lower α_u, in that order.

    Args:
        traces: one UE, a batch, or a list of UEs whose sizes and models may differ.
        step: spacing of the threshold grid; None searches all observed scores.
        policy: "dual", or "single" for the pairs (1 − τ, τ).
        engine: "auto" (prefix sums) or "vmap" (the plain rule). Both give the same result.
        objective: "tpr" or "f1".
        max_fpr, min_saving: further constraints.
        confidence: keep all constraints on the true rates with this probability, assuming that
            events are independent and from one distribution.
        max_overflow: limit on the probability that a period exceeds its capacity.
        period: events in a period, for all UEs or for each; by default the traces' length.
        distributed: share the UEs among JAX's processes, which must all make this same call.

    >>> traces = Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
    >>> frontier(traces, step=0.1).tp.tolist()
    [0, 1, 2, 2]
    """
    space = Space.checked(step, policy, engine)
    limits = Limits.checked(
        objective,
        max_fpr=max_fpr,
        min_saving=min_saving,
        confidence=confidence,
        max_overflow=max_overflow,
    )
    groups, rows = batches.group(traces)
    events = np.concatenate([batch.events for batch in groups])[rows]
    periods = events if period is None else _checked_periods(period, len(rows))

    def work(batch: Batch) -> Arrays:
        found = (_measured if confidence is None else guard.certified)(batch, space, limits)
        beyond_first = found.pop("cost") / batch.events[:, None]
        saving = 1 - (beyond_first + batch.costs[:, :1]) / batch.costs[:, -1:]
        return {**found, "saving": saving, "positives": batch.labels.sum(1)}

    parts = [
        batches.spread(work, b, space.shard_ues(b) if confidence is None else 1, distributed)
        for b in groups
    ]
    fields = _choose(batches.concatenate(parts), rows, events, periods, limits)
    if batches.is_one_ue(traces):
        fields = {name: array[0] for name, array in fields.items()}
    return Frontier(**fields, _limits=limits)


def _checked_periods(period: Numbers, ues: int) -> np.ndarray:
    given = np.asarray(period)
    if given.dtype.kind not in "iuf" or given.shape not in ((), (ues,)):
        raise InputError(f"period must be one number, or one for each of the {ues} UEs.")
    if not ((given >= 1) & (given <= MAX_PERIOD) & (given == np.floor(given))).all():
        raise InputError(f"period must be a whole number of events from 1 to {MAX_PERIOD:,}.")
    return np.broadcast_to(given, ues).astype(np.int64)


def _measured(batch: Batch, space: Space, limits: Limits) -> Arrays:
    """Options [ue, n] in ascending `rate`, the offload rate they need; `tp` is −1 if unusable."""
    options = space.best_by_load(batch, max_cost(batch, limits.min_saving))
    offloaded = np.arange(options["tp"].shape[1])
    fp = offloaded - options["tp"]
    if limits.max_fpr is not None:
        allowed = whole(limits.max_fpr * (batch.events - batch.labels.sum(1)))
        options["tp"] = np.where(fp <= allowed[:, None], options["tp"], -1)
    return {**options, "fp": fp, "rate": offloaded / batch.events[:, None]}


def _choose(
    options: Arrays, rows: np.ndarray, events: np.ndarray, periods: np.ndarray, limits: Limits
) -> Arrays:
    """For each UE and capacity, the first best of the options whose rate the capacity allows."""
    tp, positives = options["tp"], options["positives"]
    offloaded = tp + options["fp"]
    merit = np.where(tp < 0, -1, limits.merit(tp, offloaded, positives[:, None]))
    best_so_far = np.maximum.accumulate(merit, axis=1)
    improves = np.diff(best_so_far, axis=1, prepend=-1) > 0
    choice = np.maximum.accumulate(np.where(improves, np.arange(tp.shape[1]), -1), axis=1)

    distinct, which = np.unique(periods, return_inverse=True)
    rates = limits.max_rates(distinct[:, None], np.arange(periods.max() + 1))
    last = (
        np.stack(
            [
                options["rate"][r].searchsorted(rates[i], "right")
                for r, i in zip(rows, which, strict=True)
            ]
        )
        - 1
    )
    row = rows[:, None]
    chosen = np.where(last < 0, -1, choice[row, last])
    found = chosen >= 0

    def pick(name: str, otherwise: float) -> np.ndarray:
        return np.where(found, options[name][row, chosen], otherwise)

    yield_per_event = (tp / np.maximum(offloaded, 1)).max(1).clip(0)[rows]
    return {
        "found": found,
        "tp": pick("tp", 0),
        "fp": pick("fp", 0),
        "saving": pick("saving", 0),
        "envelope": yield_per_event * events / positives[rows],
        "events": events,
        "positives": positives[rows],
        "period": periods,
        "_low": pick("low", np.nan),
        "_high": pick("high", np.nan),
        "_as_margins": options["as_margins"][rows],
    }
