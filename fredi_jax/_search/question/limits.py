"""The limits that a threshold pair can be held to, and the values that a user chose for them.

Each limit is one record in `LIMITS`. The plain search, the guarantee, the reasons for finding no
pair and the checker of plans all read these records, and know no limit by name.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.conditions import Conditions

OBJECTIVES = ("tpr", "f1", "saving", "load")
NORMAL, CRITICAL = 0, 1
_ROUNDING = 1e-12  # relative slack, so that a pair which meets a limit exactly keeps it


class Price(NamedTuple):
    """What an event adds to a rate: `fixed`, plus so much if it is offloaded and for each MAC."""

    per_offload: Any = 0.0
    per_mac: Any = 0.0
    fixed: Any = 0.0


class Ceiling(NamedTuple):
    """A limit as `per_offload` × share offloaded + `per_mac` × mean MACs ≤ `most`, for each UE."""

    among: int | None
    per_offload: np.ndarray
    per_mac: np.ndarray
    most: np.ndarray


@dataclass(frozen=True)
class Limit:
    """A floor or a ceiling on the mean price of events.

    Computing more or offloading more normal events must never help to keep it.

    Attributes:
        name: its keyword. One that starts with "min_" is a floor, and any other a ceiling. If it
            is also a field of `Conditions`, each UE has a value of its own there.
        words: how a message names it, with a place for the value.
        price: the `Price` of an event, given the UEs' conditions and the plain network's MACs.
        among: the class that the mean runs over, or None for all events. Within one class, only
            offloads may have a price.
        span: the values that it may be given.
    """

    name: str
    words: str
    price: Callable[[Conditions, np.ndarray], Price]
    among: int | None = None
    span: tuple[float, float] = (0, 1)

    def checked(self, value: Any) -> float:
        """A user's value as a float."""
        least, most = self.span
        if isinstance(value, int | float) and math.isfinite(value) and least <= value <= most:
            return float(value)
        return check_share(self.name, value)

    def ceiling(self, value: Any, own: Conditions, full_macs: np.ndarray) -> Ceiling:
        """This limit at a `value`, in the one form that the searches understand."""
        sign = -1.0 if self.name.startswith("min_") else 1.0
        price = self.price(own, full_macs)
        most = sign * (value - price.fixed)
        terms = sign * price.per_offload, sign * price.per_mac, most + _ROUNDING * np.abs(most)
        return Ceiling(self.among, *np.broadcast_arrays(*terms, full_macs)[:3])


LIMITS = [
    Limit("min_tpr", "a TPR of at least {:g}", lambda *_: Price(per_offload=1), among=CRITICAL),
    Limit("max_fpr", "an FPR of at most {:g}", lambda *_: Price(per_offload=1), among=NORMAL),
    Limit(
        "min_saving",
        "a saving of at least {:g}",
        lambda _, full_macs: Price(fixed=1, per_mac=-1 / full_macs),
        span=(-math.inf, 1),  # exits that start again from a larger picture can overspend
    ),
    Limit(
        "max_energy_j",
        "an energy of at most {:g} J",
        lambda own, _: Price(own.period * own.joules_per_offload, own.period * own.joules_per_mac),
    ),
]


@dataclass(frozen=True)
class Limits:
    """What all UEs of a search share: the objective, the `values` of limits, and the risks."""

    objective: str = "tpr"
    values: Mapping[str, float] = field(default_factory=dict, hash=False)
    confidence: float | None = None
    max_overflow: float | None = None

    @classmethod
    def checked(
        cls, objective: str = "tpr", confidence: Any = None, max_overflow: Any = None, **values: Any
    ) -> "Limits":
        """From users' keywords, or from what `keywords` gave. None is no limit."""
        check_choice("objective", objective, OBJECTIVES)
        records = _shared_records()
        for name in values:
            check_choice("limit", name, records)
        return cls(
            objective,
            {name: records[name].checked(x) for name, x in values.items() if x is not None},
            None if confidence is None else _check_confidence(confidence),
            None if max_overflow is None else check_share("max_overflow", max_overflow),
        )

    def keywords(self) -> dict[str, Any]:
        """These choices as keywords of `frontier`, which are also their form in JSON."""
        return {
            "objective": self.objective,
            **{name: self.values.get(name) for name in _shared_records()},
            "confidence": self.confidence,
            "max_overflow": self.max_overflow,
        }

    def without(self, name: str) -> "Limits":
        """These choices but for one limit."""
        keywords = self.keywords()
        del keywords[name]
        return Limits.checked(**keywords)

    def in_force(self, own: Conditions) -> list[tuple[Limit, Any]]:
        """Each limit that was given, with its value: one for all UEs, or one for each."""
        given = ((x, getattr(own, x.name, self.values.get(x.name, math.inf))) for x in LIMITS)
        return [(limit, value) for limit, value in given if np.isfinite(value).any()]

    def ceilings(self, own: Conditions, full_macs: np.ndarray) -> dict[str, Ceiling]:
        """The limits in force by name, for UEs with these conditions and plain networks."""
        return {x.name: x.ceiling(value, own, full_macs) for x, value in self.in_force(own)}

    def kept(
        self, own: Conditions, full_macs: np.ndarray, *, tpr: Any, fpr: Any, load: Any, macs: Any
    ) -> dict[str, np.ndarray]:
        """For each limit in force, which UEs keep it with these rates and mean MACs."""
        offloaded, kept = {NORMAL: fpr, CRITICAL: tpr, None: load}, {}
        for name, (among, per_offload, per_mac, most) in self.ceilings(own, full_macs).items():
            spent = per_offload * offloaded[among] + per_mac * macs
            # The search counts whole events, and lets a millionth of one pass.
            kept[name] = spent <= most + 1e-6 * np.abs(most if among is None else per_offload)
        return kept

    def words(self, own: Conditions) -> dict[str, str]:
        """How a message names each limit in force on one UE."""
        periods = {"max_overflow": f"an overflow probability of at most {self.max_overflow or 0:g}"}
        rates = {limit.name: limit.words.format(value) for limit, value in self.in_force(own)}
        return rates if self.max_overflow is None else periods | rates

    @property
    def risk(self) -> float:
        """The probability with which a guarded pair may break a limit."""
        assert self.confidence is not None
        return 1 - self.confidence

    def max_rates(self, period: np.ndarray, capacity: np.ndarray, binomial: Any = True) -> Any:
        """The highest offload rate that each capacity allows in a period.

        Where its offloads are `binomial`, the limit on overflow is one on that rate too.
        """
        capacity = np.minimum(capacity, period)
        rate = capacity / period
        if self.max_overflow is None:
            return rate
        from scipy.special import betaincinv  # slow to import, and Stage A loads this module

        safe = betaincinv(capacity + 1, np.maximum(period - capacity, 1), self.max_overflow)
        return np.where(binomial & (capacity < period), np.minimum(rate, safe), rate)


def _shared_records() -> dict[str, Limit]:
    return {limit.name: limit for limit in LIMITS if limit.name not in Conditions._fields}


def _check_confidence(confidence: float) -> float:
    if (level := check_share("confidence", confidence)) in (0, 1):
        raise InputError("confidence must lie strictly between 0 and 1, such as 0.95.")
    return level


def shared_confidence(confidence: float, ues: int) -> float:
    """The confidence for each of `ues` promises, so that all hold at once with `confidence`.

    This is Bonferroni's split, which also holds for UEs that share their traces.
    """
    return 1 - (1 - _check_confidence(confidence)) / ues
