"""Random halves of one UE's events: one to fit on, and one to score on."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from fredi_jax._base import groups
from fredi_jax._base.errors import InputError
from fredi_jax._traces.traces import Traces


class Halves(NamedTuple):
    """The events of each half."""

    fitting: Int[np.ndarray, " event"]
    held_out: Int[np.ndarray, " event"]


def check_draws(name: str, count: Any, seed: Any) -> None:
    """Refuse a `count` of random draws, or a seed, that is no fitting whole number."""
    if not (isinstance(count, Integral) and isinstance(seed, Integral)) or count < 1 or seed < 0:
        raise InputError(f"{name} must be a whole number of at least 1, and the seed one from 0.")


def draws(traces: Traces) -> int:
    """How many independent parts the traces have: their groups, or else their events."""
    return groups.count(groups.codes(traces.groups, traces.events))


def random_halves(traces: Traces, seed: int, count: int) -> list[Halves]:
    """So many splits that keep each group whole, less those in which a half lacks a class."""
    group = groups.codes(traces.groups, traces.events)
    splits = []
    for split in range(count):
        generator = np.random.default_rng([seed, split])
        if group.max() + 1 == traces.events:
            parts = np.array_split(generator.permutation(traces.events), 2)
        else:
            fitting = groups.halves(group, traces.labels, generator)
            parts = [np.flatnonzero(fitting), np.flatnonzero(~fitting)]
        if all(0 < traces.labels[part].sum() < len(part) for part in parts):
            splits.append(Halves(*parts))
    return splits
