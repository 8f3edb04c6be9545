"""The best pair of each slot, found by a scatter-min of packed keys.

Pairs compete within slots, so that a few winners stand for the whole plane. For most objectives a
slot is a number of true positives: there, the fewest false positives are the least load and the
highest F1, at any prevalence. For the saving, a slot is the least capacity that admits the pair.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from fredi_jax._search.engines.tally import Sizes, Tally
from fredi_jax._search.packing import WORD_BITS, pack, unpack, word_count

_EMPTY = 2**WORD_BITS  # above every key

Keys = list[Int[Array, "slot ue"]]  # the words of each slot's least key

# Takes a table, and the tally [..., ue] of some pairs, their numbers and which of them exist.
Offer = Callable[[Array, Tally, Array, Array], Array]


class Demands(NamedTuple):
    """What each UE asks of a pair, in whole units. The engines get the UEs on the last axis."""

    min_tp: Int[np.ndarray, " ue"]
    max_fp: Int[np.ndarray, " ue"]
    max_cost: Int[np.ndarray, " ue"]
    weights: Int[np.ndarray, "ue class"]  # of a false and a true positive in the load
    # For each limit, the price of a unit of cost, that of a unit of load, and the most to spend.
    spending: Float[np.ndarray, "ue limit 3"] | None
    max_loads: Int[np.ndarray, "ue capacity"] | None  # if given, slots are capacities

    def load(self, tally: Tally) -> Array:
        """The weighted number of events offloaded."""
        return self.weights[0] * tally.fp + self.weights[1] * tally.tp

    def met_by(self, tally: Tally) -> Array:
        """Which pairs keep every limit."""
        met = (tally.tp >= self.min_tp) & (tally.fp <= self.max_fp) & (tally.cost <= self.max_cost)
        if self.spending is None:
            return met
        for per_cost, per_load, most in zip(*self.spending, strict=True):
            met &= per_cost * tally.cost + per_load * self.load(tally) <= most
        return met


class Winners(NamedTuple):
    """The best pair of each slot, with its threshold indices. All is 0 where none is `found`."""

    found: Bool[np.ndarray, "ue slot"]
    tally: Tally
    low: Int[np.ndarray, "ue slot"]
    high: Int[np.ndarray, "ue slot"]


@dataclass(frozen=True)
class Argmin:
    """The slots and the widths of the keys' fields, which a compilation depends on.

    A key is (FP, cost, pair) where slots are true positives, and (cost, load, FP, pair) where they
    are capacities. Both follow the paper's tie-break. `pair` is low × index_bound + high.
    """

    slots: int
    bits: tuple[int, ...]
    index_bound: int

    @classmethod
    def of(cls, demands: Demands, events: int, sizes: Sizes) -> "Argmin":
        """For UEs with at most so many events."""
        fp, pair = events.bit_length(), 2 * (sizes.index_bound - 1).bit_length()
        if demands.max_loads is None:
            return cls(events + 1, (fp, sizes.cost_bits, pair), sizes.index_bound)
        load = int(demands.max_loads.max()).bit_length()
        return cls(demands.max_loads.shape[1], (sizes.cost_bits, load, fp, pair), sizes.index_bound)

    def no_keys(self, groups: int, lanes: int) -> list[np.ndarray]:
        """The keys of each group of UEs before any pair has competed."""
        return [np.full((groups, self.slots, lanes), _EMPTY, np.int64)] * word_count(self.bits)

    def run(self, demands: Demands, offer_all: Callable[[Offer, Array], Array], best: Keys) -> Keys:
        """The least of `best` and the keys of the pairs that `offer_all` puts to its argument.

        Keys longer than a word take one pass for each word, among the pairs that tie so far.
        """
        ues = best[0].shape[-1]
        least: list[Array] = []

        def offer(table: Array, tally: Tally, pair: Array, exists: Array) -> Array:
            slot, fields = _slot_and_key(demands, tally, pair)
            slot = slot.astype(jnp.int32) * ues + jnp.arange(ues, dtype=jnp.int32)
            words, competes = pack(fields, self.bits), exists & demands.met_by(tally)
            for word, settled in zip(words, least, strict=False):
                competes &= word == settled.at[slot].get(mode="clip", wrap_negative_indices=False)
            keys = jnp.where(competes, words[len(least)], _EMPTY).ravel()
            return table.at[slot.ravel()].min(keys, mode="drop", wrap_negative_indices=False)

        for _ in best:
            least.append(offer_all(offer, jnp.full(best[0].size, _EMPTY, jnp.int64)))
        return _lesser(best, [word.reshape(-1, ues) for word in least])

    def winners(self, keys: list[Int[np.ndarray, "ue slot"]], demands: Demands) -> Winners:
        """What the least keys say."""
        found = keys[0] != _EMPTY
        fields = unpack([word * found for word in keys], self.bits)
        if demands.max_loads is None:
            fp, cost, pair = fields
            tp = np.arange(self.slots) * found
        else:
            cost, load, fp, pair = fields
            tp = (load - demands.weights[:, :1] * fp) // demands.weights[:, 1:]
        low, high = unpack([pair], (self.bits[-1] // 2,) * 2)
        return Winners(found, Tally(tp, fp, cost), low, high)


def _slot_and_key(demands: Demands, tally: Tally, pair: Array) -> tuple[Array, tuple[Array, ...]]:
    if demands.max_loads is None:
        return tally.tp, (tally.fp, tally.cost, pair)

    def least_capacity(max_loads: ArrayLike, load: Array) -> Array:
        return jnp.searchsorted(max_loads, load, method="scan_unrolled")

    load = demands.load(tally)
    slot = jax.vmap(least_capacity, -1, -1)(demands.max_loads, load)
    return slot, (tally.cost, load, tally.fp, pair)


def _lesser(first: Keys, second: Keys) -> Keys:
    second_wins = jnp.zeros(first[0].shape, bool)
    for a, b in zip(reversed(first), reversed(second), strict=True):
        second_wins = (b < a) | ((b == a) & second_wins)
    return [jnp.where(second_wins, b, a) for a, b in zip(first, second, strict=True)]
