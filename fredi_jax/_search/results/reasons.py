"""Why a search found no pair, and when to doubt the pair that it found."""

import math
from collections.abc import Iterator

import numpy as np

from fredi_jax._search.guarantee.bounds import Mean, rate_upper
from fredi_jax._search.guarantee.split import LAYOUT_SHARE
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.limits import Limits

# With so many, a pair that detects them all has a TPR of at least 0.9 at confidence 0.95.
TRUSTED_CRITICAL = 29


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
    if limits.objective in ("saving", "load") and limits.min_tpr is None:
        yield (
            f"The best {limits.objective} is that of a pair that detects nothing. "
            "Set a lowest TPR with min_tpr."
        )


def why_none(limits: Limits, own: Conditions, events: int, positives: int, capacity: int) -> str:
    """Why one UE has no pair at a capacity, and what would give it one."""
    goal = _goal(limits, own, capacity)
    rate = float(limits.max_rates(own.period, np.array(capacity)))
    share = positives / events if np.isnan(own.prevalence) else float(own.prevalence)
    if (least := share * (limits.min_tpr or 0)) > rate:
        return (
            f"No threshold pair meets {goal}: with {share:.3g} of the events critical, that TPR "
            f"takes a load of at least {least:.3g}."
        )
    if limits.confidence is None:
        return f"No threshold pair meets {goal}."
    goal += f" at confidence {limits.confidence:g}"
    if 0 in (rate, limits.max_fpr) or limits.min_tpr == 1:
        sure = "a TPR of 1" if limits.min_tpr == 1 else "a rate of 0"
        return f"No number of events can promise {goal}: {sure} cannot be proven."
    samples = [
        ("critical events", positives, _needed(1 - (limits.min_tpr or 0), limits.risk)),
        ("normal events", events - positives, _needed(limits.max_fpr or 1, limits.risk)),
        ("events", events, _needed_for_load(rate, limits.risk, own, positives / events)),
    ]
    kind, count, needed = max(samples, key=lambda sample: sample[2] / sample[1])
    if needed > count:
        return (
            f"{count} {kind} are too few to promise {goal}: it takes about {needed}, and more if "
            "the model errs on any."
        )
    return f"No threshold pair passed the test for {goal}. Loosen a limit or add events."


def _goal(limits: Limits, own: Conditions, capacity: int) -> str:
    further = (
        ("an overflow probability of at most {:g}", limits.max_overflow),
        ("a TPR of at least {:g}", limits.min_tpr),
        ("an FPR of at most {:g}", limits.max_fpr),
        ("a saving of at least {:g}", limits.min_saving),
        ("an energy of at most {:g} J", own.max_energy_j if own.max_energy_j < np.inf else None),
    )
    wanted = [words.format(value) for words, value in further if value is not None]
    return " and ".join([f"a capacity of {capacity} in {own.period} events", *wanted])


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
