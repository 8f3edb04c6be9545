"""The joint problem's objective: each UE picks one capacity, as in a multiple-choice knapsack."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.network import Choice, Network
from fredi_jax.solvers.joint.hull import Hull
from fredi_jax.solvers.joint.tables import CapacityTables

_MAX_TABLE_CELLS = 20_000_000


@dataclass(frozen=True)
class Packing:
    """One option for each UE of a knapsack. `bound` equals `value` if it is proven best."""

    option: Int[np.ndarray, " ue"]
    value: float
    bound: float
    price: float


@dataclass(frozen=True)
class Options:
    """The whole capacities at which a UE's value rises, from 0 up. Spare slots are worth −∞."""

    size: Float[np.ndarray, "ue option"]
    value: Float[np.ndarray, "ue option"]
    smooth: ClassVar[bool] = False

    @classmethod
    def of(cls, worth: Float[np.ndarray, "ue capacity"], cap: Int[np.ndarray, " ue"]) -> "Options":
        """From each UE's value at every capacity, of which it may take up to `cap`."""
        rises = np.diff(np.maximum.accumulate(worth, axis=1), axis=1, prepend=-np.inf) > 0
        rises &= np.arange(worth.shape[1]) <= cap[:, None]
        ue, capacity = np.nonzero(rises)
        slot = np.arange(len(ue)) - np.searchsorted(ue, ue)
        size = np.zeros((len(worth), slot.max() + 1))
        value = np.full(size.shape, -np.inf)
        size[ue, slot], value[ue, slot] = capacity, worth[ue, capacity]
        return cls(size, value)

    @functools.cached_property
    def lowest_price(self) -> Float[np.ndarray, " ue"]:
        saved = self.size.max(1, keepdims=True) - self.size
        lost = self.value.max(1, keepdims=True) - self.value
        return np.min(lost / np.maximum(saved, 1), axis=1, where=saved > 0, initial=1)

    @functools.cached_property
    def _hull(self) -> Hull:
        return Hull.of(self.size, self.value)

    def surplus(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        return self._hull.surplus(ue, price)

    def respond(
        self, ue: np.ndarray, price: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._hull.respond(ue, price, temperature)

    def pooled(self, capacity: float) -> tuple[float, float]:
        packing = self.pack(np.arange(len(self.size)), capacity)
        return packing.price, packing.bound

    def split(self, network: Network, choice: Choice) -> tuple[np.ndarray, float]:
        capacity, value = np.zeros(network.ues), 0.0
        for ues, supply in zip(network.members(choice), network.capacity, strict=True):
            packing = self.pack(ues, supply)
            capacity[ues], value = self.size[ues, packing.option], value + packing.value
        return capacity, value

    def valuation(self, network: Network, prices: np.ndarray) -> CapacityTables | None:
        return CapacityTables.of(network, self.size, self.value)

    def pack(self, ues: np.ndarray, supply: float) -> Packing:
        """The best options of `ues` whose sizes sum to at most `supply`.

        A price gives a good packing and a bound. Only options that lose less at that price than
        the gap between the two can be in a better one, and dynamic programming settles those.
        """
        size, value, each = self.size[ues], self.value[ues], np.arange(len(ues))
        option, price = value.argmax(1), 0.0
        if size[each, option].sum() > supply:
            option, price = _pack_by_price(size, value, supply, self.lowest_price[ues].min() / 2)
        gain = value - price * size
        best = gain.max(1, keepdims=True)
        bound = float(price * supply + best.sum())
        gap = bound - value[each, option].sum()
        if gap > 1e-14 * len(ues):
            allowed = best - gain <= gap + 1e-9
            allowed[each, option] = True
            exact = _pack_exactly(size.astype(np.int64), value, allowed, int(supply))
            if exact is not None:
                option, bound = exact, float(value[each, exact].sum())
        return Packing(option, float(value[each, option].sum()), bound, price)


def _pack_by_price(
    size: np.ndarray, value: np.ndarray, supply: float, low: float
) -> tuple[np.ndarray, float]:
    """Bisect for the price at which demand crosses `supply`, then spend what is left greedily."""
    each = np.arange(len(size))
    high = 2 * (value.max(1) - value[:, 0]).max()
    option, richer = np.zeros(len(size), np.int64), value.argmax(1)
    for _ in range(56):
        price = np.sqrt(low * high)
        open_ = np.flatnonzero(option != richer)  # the others buy the same at both ends
        bought = option.copy()
        bought[open_] = (value[open_] - price * size[open_]).argmax(1)
        if size[each, bought].sum() <= supply:
            high, option = price, bought
        else:
            low, richer = price, bought
    left = supply - size[each, option].sum()
    for ue in np.flatnonzero(option != richer):
        if (extra := size[ue, richer[ue]] - size[ue, option[ue]]) <= left:
            option[ue], left = richer[ue], left - extra
    if left:
        extra, rise = size - size[each, option, None], value - value[each, option, None]
        ue, upgrade = divmod(np.where(extra <= left, rise, 0).argmax(), size.shape[1])
        if rise[ue, upgrade] > 0 and extra[ue, upgrade] <= left:
            option[ue] = upgrade
    return option, float(high)


def _pack_exactly(
    size: np.ndarray, value: np.ndarray, allowed: np.ndarray, supply: int
) -> np.ndarray | None:
    """Dynamic programming over the `allowed` options; None if its table would be too large."""
    option = allowed.argmax(1)
    least = size[np.arange(len(size)), option]
    extra, supply = size - least[:, None], supply - int(least.sum())
    allowed = allowed & (extra <= supply)
    # The slot, the extra events and the value of each option, for the UEs that have several.
    undecided: dict[int, list[tuple[int, int, float]]] = {}
    for ue, slot in np.argwhere(allowed & (allowed.sum(1, keepdims=True) > 1)).tolist():
        undecided.setdefault(ue, []).append((slot, extra.item(ue, slot), value.item(ue, slot)))
    if len(undecided) * supply > _MAX_TABLE_CELLS:
        return None
    # table[i, c]: the most that the first i undecided UEs are worth with c spare events
    table = np.full((len(undecided) + 1, supply + 1 if undecided else 0), -np.inf)
    table[0] = 0
    for before, after, own in zip(table, table[1:], undecided.values(), strict=False):
        for _, step, worth in own:
            np.maximum(after[step:], before[: len(before) - step] + worth, out=after[step:])
    for before, (ue, own) in zip(table[-2::-1], reversed(undecided.items()), strict=True):
        totals = [before[supply - step] + worth for _, step, worth in own if step <= supply]
        option[ue], step, _ = own[totals.index(max(totals))]
        supply -= step
    return option
