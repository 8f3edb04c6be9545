"""A scenario's defaults, and checks of its numbers and names for files and arrays alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed

DEFAULTS = {
    "noise_dbm_per_hz": -174.0,
    "max_bandwidth_hz": 20e6,
    "max_power_w": 0.2,
    "max_capacity": 100.0,
    "events": 100.0,
    "weight": 1.0,
    "security": 1.0,
    "payload_bits": 1048576.0,
    "deadline_s": 0.1,
    "gain_db_at_1m": -30.0,
    "path_loss_exponent": 4.0,
}
MAX_PAIRS = 50_000_000


@dataclass(frozen=True)
class Rule:
    """What a number must be, as a test and in words."""

    holds: Callable[[np.ndarray], np.ndarray]
    wording: str

    def or_missing(self) -> "Rule":
        """The same rule for a number that may be left out, as None or NaN."""
        return Rule(lambda x: np.isnan(x) | self.holds(x), self.wording)


POSITIVE = Rule(lambda x: (x > 0) & np.isfinite(x), "a finite number above 0")
AMOUNT = Rule(lambda x: (x >= 0) & np.isfinite(x), "a finite number, 0 or more")
LEVEL = Rule(lambda x: (x >= 0) & (x <= 1e9) & (x == np.round(x)), "a whole number, 0 or more")
COUNT = Rule(lambda x: (x >= 1) & LEVEL.holds(x), "a whole number from 1 to 1,000,000,000")
NOISE = Rule(lambda x: np.abs(x) <= 1000, "from -1000 to 1000 dBm/Hz")
GAIN = Rule(lambda x: x <= 1000, "at most 1000 dB, or -inf for no signal")
LIMIT = Rule(lambda x: x >= 0, "0 or more")
SHARE = Rule(lambda x: (x > 0) & (x < 1), "strictly between 0 and 1, such as 0.05")


@dataclass(frozen=True)
class Roster:
    """The UEs or the servers: `kind` is what a message calls one of them."""

    kind: str
    names: tuple[str, ...]


def named_axis(kind: str, names: Sequence[Any] | None, count: int) -> Roster:
    """Check `count` distinct names. One that is not given is made from its position."""
    given = [None] * count if names is None else [names] if isinstance(names, str) else list(names)
    if len(given) != count:
        raise InputError(f"There are {len(given)} {kind} names for {count} {kind}s. Give one each.")
    texts = tuple(
        f"{kind.lower()}-{place}" if name is None else str(name)
        for place, name in enumerate(given, 1)
    )
    name, uses = Counter(texts).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} {kind}s have the name {name!r}. Give each its own name.")
    return Roster(kind, texts)


def listing(kind: str, names: tuple[str, ...], indices: Iterable[int]) -> str:
    """For example "UE 'a'" or "servers 'a', 'b'"."""
    chosen = [repr(names[index]) for index in indices]
    return f"{kind}{'s' * (len(chosen) > 1)} {listed(chosen, 12)}"


def check_size(ues: int, servers: int) -> None:
    """Refuse a network whose table of gains would not fit in memory."""
    if ues * servers > MAX_PAIRS:
        raise InputError(
            f"{ues:,} UEs on {servers:,} servers are over the limit of {MAX_PAIRS:,} pairs. "
            "Split the network into districts."
        )


def check_load(load: float) -> None:
    """Refuse a ratio of all events to all capacity that gives no capacity."""
    if not 0 < load < np.inf:
        raise InputError(f"load is {load}. It must be above 0; at 2, half of all events fit.")


def as_floats(key: str, value: Any) -> np.ndarray:
    """A float64 copy of JAX, NumPy or list input."""
    try:
        return np.array(value, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} must hold numbers, in rows of equal length ({error}).") from error


def checked(key: str, value: Any, rule: Rule, *axes: Roster) -> np.ndarray:
    """`value` as a read-only array over `axes`. Trailing axes may be left out."""
    array = as_floats(key, value)
    shape = tuple(len(axis.names) for axis in axes)
    if array.shape != shape[: array.ndim]:
        each = " and ".join(f"{len(axis.names)} {axis.kind}s" for axis in axes)
        remedy = f"Give one number, or one for each of the {each}." if axes else "Give one number."
        raise InputError(f"{key} has the shape {array.shape}. {remedy}")
    broken = ~rule.holds(array)
    if broken.any():
        index = np.unravel_index(np.argmax(broken), array.shape)
        places = [f"{axis.kind} {axis.names[at]!r}" for axis, at in zip(axes, index, strict=False)]
        owner = f" of {' at '.join(places)}" if places else ""
        raise InputError(f"{key}{owner} is {array[index]:.10g}. It must be {rule.wording}.")
    return np.broadcast_to(array.reshape(array.shape + (1,) * (len(axes) - array.ndim)), shape)
