"""Why a search found no pair, and when to doubt the pair that it found."""

import bisect
import functools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fredi_jax._base.text import counted
from fredi_jax._search.guarantee.bounds import Mean, rate_upper
from fredi_jax._search.guarantee.split import LAYOUT_SHARE
from fredi_jax._search.question.grouping import Draws
from fredi_jax._search.question.limits import CRITICAL, NORMAL

if TYPE_CHECKING:
    from fredi_jax._search.results.curve import Frontier

# With so many, a pair that detects them all has a TPR of at least 0.9 at confidence 0.95.
TRUSTED_CRITICAL = 29
_ROUNDING = 1e-10
_MOST_DRAWS = 10**15


def few_critical(draws: Draws) -> str | None:
    """A warning if so many critical events, or groups with any, are too few to trust a TPR."""
    if draws.critical >= TRUSTED_CRITICAL:
        return None
    least = 1 - rate_upper(np.array(0), draws.critical, 0.05)
    verb = "is" if draws.critical == 1 else "are"
    if draws.grouped:
        return (
            f"{counted(draws.critical, 'group')} with critical events {verb} too few for a "
            f"trustworthy TPR: a pair that detects them all may have a TPR of {least:.2f} in new "
            f"groups. It takes {TRUSTED_CRITICAL} such groups to show 0.9."
        )
    return (
        f"{counted(draws.critical, 'critical event')} {verb} too few for a trustworthy TPR: a pair "
        f"that detects them all may have a true TPR of {least:.2f}. It takes {TRUSTED_CRITICAL} to "
        "show 0.9. Add critical events, and give their true share as the prevalence."
    )


def warnings(curves: "Frontier") -> Iterator[str]:
    """What a user should hear of a search as a whole."""
    problem, critical = curves._problem, curves.positives.copy()
    for ue, grouping in problem.groupings.items():
        critical[ue] = grouping.draws.critical
    if few := few_critical(curves[int(critical.argmin())]._draws):
        yield few if len(critical) == 1 else f"In the UE's traces with the fewest, {few}"
    if problem.limits.objective in ("saving", "load") and "min_tpr" not in problem.limits.values:
        yield (
            f"The best {problem.limits.objective} is that of a pair that detects nothing. "
            "Set a lowest TPR with min_tpr."
        )


class _Shortage(NamedTuple):
    """The draws of one kind that the traces have, and those that a promise takes."""

    noun: str
    given: int
    needed: int


def why_none(curve: "Frontier", capacity: int) -> str:
    """Why one UE has no pair at a capacity, and what would give it one."""
    limits, own, rate = curve._problem.limits, curve._conditions, _rate(curve, capacity)
    wanted = [f"a capacity of {capacity} in {own.period} events", *limits.words(own).values()]
    goal, share = " and ".join(wanted), float(curve.prevalence)
    missed, mistaken = (_errors_allowed(curve, label) for label in (CRITICAL, NORMAL))
    if (least := share * (1 - missed)) > rate + _ROUNDING:
        return (
            f"No threshold pair meets {goal}: with {share:.3g} of the events critical, that TPR "
            f"takes a load of at least {least:.3g}."
        )
    if limits.confidence is None:
        return f"No threshold pair meets {goal}."
    goal += f" at confidence {limits.confidence:g}"
    if 0 in (rate, missed, mistaken, _overflow_allowed(curve, capacity)):
        sure = "a TPR of 1" if missed == 0 else "a rate of 0"
        return f"No number of events can promise {goal}: {sure} cannot be proven."
    noun, count, needed = _shortage(curve, capacity)
    if needed <= count:
        more = curve._draws.noun()
        return f"No threshold pair passed the test for {goal}. Loosen a limit or add {more}."
    if curve._draws.grouped:
        return (
            f"Too few {noun} to promise {goal} for a new group: there are {count:,}, and it takes "
            f"about {needed:,} for a pair that uses half of what the limits allow."
        )
    return (
        f"{count} {noun} are too few to promise {goal}: it takes about {needed}, and more if the "
        "model errs on any."
    )


def few_groups(curve: "Frontier", capacity: int) -> str | None:
    """A warning if one UE has so few groups that its guarantee leaves a pair little to use."""
    if curve._problem.limits.confidence is None or not curve._draws.grouped:
        return None
    noun, count, needed = _shortage(curve, capacity)
    if needed <= count:
        return None
    return (
        f"With only {count:,} {noun}, the promise for a new group leaves a pair less than half of "
        f"what the limits allow. It takes about {needed:,} for half."
    )


def _rate(curve: "Frontier", capacity: int) -> float:
    binomial = int(curve._ue) not in curve._problem.cameras
    return float(curve._problem.limits.max_rates(curve.period, np.array(capacity), binomial))


def _errors_allowed(curve: "Frontier", label: int) -> float:
    """The share of one class's events that the limits allow to be judged wrongly."""
    ceilings = curve._problem.limits.ceilings(curve._conditions, curve._full_macs).values()
    offloaded = [float(x.most / x.per_offload) for x in ceilings if x.among == label]
    return round(min((abs(label - share) for share in offloaded), default=1), 10)


def _overflow_allowed(curve: "Frontier", capacity: int) -> float:
    """The share of real periods that may exceed a capacity, which is 1 if none are counted."""
    counted_in_periods = int(curve._ue) in curve._problem.cameras and capacity < curve.period
    allowed = curve._problem.limits.max_overflow
    return allowed if counted_in_periods and allowed is not None else 1


def _shortage(curve: "Frontier", capacity: int) -> _Shortage:
    """The kind of draw that the promise is shortest of."""
    limits, draws, rate = curve._problem.limits, curve._draws, _rate(curve, capacity)
    needed = functools.partial(_needed, risk=limits.risk, grouped=draws.grouped)
    if np.isnan(share := float(curve._conditions.prevalence)):
        for_load = needed(rate)
    else:  # each class has a bound of its own
        holding = draws.normal / draws.total, draws.critical / draws.total
        for_load = needed(rate, shares=(1 - share, share), holding=holding)
    for_load = max(for_load, needed(_overflow_allowed(curve, capacity)))
    kinds = [
        _Shortage(draws.noun("critical"), draws.critical, needed(_errors_allowed(curve, CRITICAL))),
        _Shortage(draws.noun("normal"), draws.normal, needed(_errors_allowed(curve, NORMAL))),
        _Shortage(draws.noun(), draws.total, for_load),
    ]
    return max(kinds, key=lambda kind: kind.needed / kind.given)


@functools.lru_cache(maxsize=256)
def _needed(
    limit: float,
    risk: float,
    grouped: bool,
    shares: tuple[float, ...] = (1,),
    holding: tuple[float, ...] = (1,),
) -> int:
    """Draws that show a mean to be within `limit`, if so many of them hold each of its samples.

    No tested event counts against it. A group seldom has a rate of 0, so groups use half of it.
    """
    if limit >= 1:
        return 0
    means = np.full((1, len(shares), 1), limit / 2 if grouped else 0)

    def enough(draws: int) -> bool:
        tested = np.floor(draws * (1 - LAYOUT_SHARE) * np.array(holding))
        mean = Mean(means, tested, np.array(shares), binary=not grouped, independent=not grouped)
        return bool(mean.upper(risk) <= limit)

    most = 2 ** bisect.bisect(
        range(math.ceil(math.log2(_MOST_DRAWS))), 0, key=lambda n: enough(2**n)
    )
    return bisect.bisect(range(most), 0, key=enough)
