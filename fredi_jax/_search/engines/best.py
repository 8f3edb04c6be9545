"""The best pair of each slot, found by a scatter-min of packed keys.

Pairs compete within slots, so that a few winners stand for the whole plane. For most objectives a
slot is a number of true positives: there, the fewest false positives are the least load and the
highest F1, at any prevalence. For the saving, a slot is the least capacity that admits the pair.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from fredi_jax._search.engines.tally import Sizes, Tally
from fredi_jax._search.packing import WORD_BITS, pack, unpack, word_count
from fredi_jax._search.question.batches import Batch

_EMPTY = 2**WORD_BITS  # above every key

T = TypeVar("T")
Keys = list[Int[Array, "*ue slot"]]  # the words of each slot's least key

# Takes a table, and the tally of some pairs, their numbers and which of them exist.
Offer = Callable[[Array, Tally, Array, Array], Array]


class Demands(NamedTuple):
    """What each UE asks of a pair, in whole units. An engine sees those of one UE."""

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
        for per_cost, per_load, most in self.spending:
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
    limited: bool  # whether any pair can fail the demands

    @classmethod
    def of(cls, demands: Demands, batch: Batch, sizes: Sizes) -> "Argmin":
        """For the UEs of a batch."""
        events, bound = batch.values.shape[1], sizes.index_bound
        (_, fp, cost), pair = sizes.bits, 2 * (bound - 1).bit_length()
        binds = (demands.min_tp > 0) | (demands.max_fp < batch.events - batch.positives)
        binds |= demands.max_cost < 2**cost
        limited = bool(binds.any()) or demands.spending is not None
        if demands.max_loads is None:
            return cls(events + 1, (fp, cost, pair), bound, limited)
        load = int(demands.max_loads.max()).bit_length()
        return cls(demands.max_loads.shape[1], (cost, load, fp, pair), bound, limited)

    def no_keys(self, ues: int) -> list[Any]:
        """The keys of so many UEs before any pair has competed."""
        return [np.full((ues, self.slots), _EMPTY, np.int64)] * word_count(self.bits)

    def pair(self, low: Any, high: Any) -> Any:
        """The number of a pair of threshold indices."""
        return low.astype("int64") * self.index_bound + high

    def improved(
        self, keys: Keys, demands: Demands, tally: Tally, pair: Array, exists: Array
    ) -> Keys:
        """The least of `keys` and those of the pairs that exist."""
        least, _ = self.least(demands, lambda offer, table: (offer(table, tally, pair, exists), ()))
        return lesser(keys, least)

    def least(
        self, demands: Demands, offer_all: Callable[[Offer, Array], tuple[Array, T]]
    ) -> tuple[Keys, T]:
        """The least keys of the pairs that `offer_all` puts to its argument, and its other result.

        Keys longer than a word take one pass for each word, among the pairs that tie so far.
        """
        least: list[Array] = []

        def offer(table: Array, tally: Tally, pair: Array, exists: Array) -> Array:
            slot, fields = _slot_and_key(demands, tally, pair)
            slot = slot.astype(jnp.int32)
            words = pack(fields, self.bits)
            competes = exists & demands.met_by(tally) if self.limited else exists
            for word, settled in zip(words, least, strict=False):
                competes &= word == settled.at[slot].get(mode="clip", wrap_negative_indices=False)
            slot, keys = jnp.where(competes, slot, len(table)).ravel(), words[len(least)].ravel()
            return table.at[slot].min(keys, mode="drop", wrap_negative_indices=False)

        for _ in range(word_count(self.bits)):
            table, other = offer_all(offer, jnp.full(self.slots, _EMPTY, jnp.int64))
            least.append(table)
        return least, other

    def renumbered(self, keys: Keys, local: "Argmin", pair_at: Callable[[Array], Array]) -> Keys:
        """The `keys` of a `local` argmin, whose last field is a place that stands for a pair."""
        *fields, place = unpack(keys, local.bits)
        words = pack([*fields, pair_at(place)], self.bits)
        return [jnp.where(keys[0] == _EMPTY, _EMPTY, word) for word in words]

    def winners(self, least: Keys, demands: Demands) -> Winners:
        """What the least keys say, up to the last slot that any UE has filled."""
        keys = list(map(np.asarray, least))
        used = np.flatnonzero((keys[0] != _EMPTY).any(0)).max(initial=0) + 1
        keys = [word[:, :used] for word in keys]
        found = keys[0] != _EMPTY
        fields = unpack([word * found for word in keys], self.bits)
        if demands.max_loads is None:
            fp, cost, pair = fields
            tp = np.arange(used) * found
        else:
            cost, load, fp, pair = fields
            tp = (load - demands.weights[:, :1] * fp) // demands.weights[:, 1:]
        low, high = unpack([pair], (self.bits[-1] // 2,) * 2)
        return Winners(found, Tally(tp, fp, cost), low, high)


def _slot_and_key(demands: Demands, tally: Tally, pair: Array) -> tuple[Array, tuple[Array, ...]]:
    if demands.max_loads is None:
        return tally.tp, (tally.fp, tally.cost, pair)
    load = demands.load(tally)
    slot = jnp.searchsorted(demands.max_loads, load, method="scan_unrolled")
    return slot, (tally.cost, load, tally.fp, pair)


def lesser(first: Keys, second: Keys) -> Keys:
    """The lesser key of each slot."""
    second_wins = jnp.zeros(first[0].shape, bool)
    for a, b in zip(reversed(first), reversed(second), strict=True):
        second_wins = (b < a) | ((b == a) & second_wins)
    return [jnp.where(second_wins, b, a) for a, b in zip(first, second, strict=True)]
