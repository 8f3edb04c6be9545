"""Why a search found no pair, and when to doubt the pair that it found."""

import math
from collections.abc import Iterator

import numpy as np

from fredi_jax._search.guarantee.bounds import Mean, rate_upper
from fredi_jax._search.guarantee.split import LAYOUT_SHARE
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.limits import CRITICAL, NORMAL, Limits

# With so many, a pair that detects them all has a TPR of at least 0.9 at confidence 0.95.
TRUSTED_CRITICAL = 29
_ROUNDING = 1e-10


def few_critical(positives: int) -> str | None:
    """A warning if so many critical events are too few for a trustworthy TPR."""
    if positives >= TRUSTED_CRITICAL:
        return None
    least = 1 - rate_upper(np.array(0), positives, 0.05)
    events = "1 critical event is" if positives == 1 else f"{positives} critical events are"
    return (
        f"{events} too few for a trustworthy TPR: a pair that detects them all may have a true TPR "
        f"of {least:.2f}. It takes {TRUSTED_CRITICAL} to show 0.9. Add critical events, and give "
        "their true share as the prevalence."
    )


def warnings(limits: Limits, positives: np.ndarray) -> Iterator[str]:
    """What a user should hear of a search whose UEs have so many critical events."""
    if few := few_critical(int(positives.min())):
        yield few if len(positives) == 1 else f"In the UE's traces with the fewest, {few}"
    if limits.objective in ("saving", "load") and "min_tpr" not in limits.values:
        yield (
            f"The best {limits.objective} is that of a pair that detects nothing. "
            "Set a lowest TPR with min_tpr."
        )


def why_none(limits: Limits, own: Conditions, events: int, positives: int, capacity: int) -> str:
    """Why one UE has no pair at a capacity, and what would give it one."""
    wanted = [f"a capacity of {capacity} in {own.period} events", *limits.words(own).values()]
    goal, rate = " and ".join(wanted), float(limits.max_rates(own.period, np.array(capacity)))
    missed, mistaken = (_errors_allowed(limits, own, label) for label in (CRITICAL, NORMAL))
    share = positives / events if np.isnan(own.prevalence) else float(own.prevalence)
    if (least := share * (1 - missed)) > rate + _ROUNDING:
        return (
            f"No threshold pair meets {goal}: with {share:.3g} of the events critical, that TPR "
            f"takes a load of at least {least:.3g}."
        )
    if limits.confidence is None:
        return f"No threshold pair meets {goal}."
    goal += f" at confidence {limits.confidence:g}"
    if 0 in (rate, missed, mistaken):
        sure = "a TPR of 1" if missed == 0 else "a rate of 0"
        return f"No number of events can promise {goal}: {sure} cannot be proven."
    samples = [
        ("critical events", positives, _needed(missed, limits.risk)),
        ("normal events", events - positives, _needed(mistaken, limits.risk)),
        ("events", events, _needed_for_load(rate, limits.risk, own, positives / events)),
    ]
    kind, count, needed = max(samples, key=lambda sample: sample[2] / sample[1])
    if needed > count:
        return (
            f"{count} {kind} are too few to promise {goal}: it takes about {needed}, and more if "
            "the model errs on any."
        )
    return f"No threshold pair passed the test for {goal}. Loosen a limit or add events."


def _errors_allowed(limits: Limits, own: Conditions, label: int) -> float:
    """The share of one class's events that the limits allow to be judged wrongly."""
    ceilings = limits.ceilings(own, np.ones(())).values()
    offloaded = [float(x.most / x.per_offload) for x in ceilings if x.among == label]
    return round(min((abs(label - share) for share in offloaded), default=1), 10)


def _needed(limit: float, risk: float) -> int:
    """Events that show a rate to be within `limit`, if none of those tested counts against it."""
    if limit >= 1:
        return 0
    return math.ceil(math.ceil(math.log(risk) / math.log1p(-limit)) / (1 - LAYOUT_SHARE))


def _needed_for_load(rate: float, risk: float, own: Conditions, traced_share: float) -> int:
    """The same for the load. Under a prevalence, each class has a bound of its own."""
    if np.isnan(own.prevalence) or rate >= 1:
        return _needed(rate, risk)
    shares = np.array([1 - own.prevalence, own.prevalence])
    tested = np.array([1 - traced_share, traced_share]) * (1 - LAYOUT_SHARE)
    events = 2
    while Mean(np.zeros((2, 1)), np.floor(events * tested), shares, True).upper(risk) > rate:
        events += 1 + events // 50
    return events
