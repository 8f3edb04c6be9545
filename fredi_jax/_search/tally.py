"""The kernels' input and output, and the choice of the best pair at each load."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from fredi_jax._search.packing import WORD_BITS, pack, unpack, word_count

NONE = 2**WORD_BITS  # above every count, cost and pair


class Events(NamedTuple):
    """Ranked events. UEs come last, where the kernels vectorise over them."""

    ranks: Int[Array, "exit event ue"]
    normal: Bool[Array, "event ue"]
    stage_costs: Int[Array, "exit ue"]  # of going on from each exit to the next; 0 at the last


class Sizes(NamedTuple):
    """What a compilation depends on besides shapes."""

    room: int  # above every threshold index
    cost_bits: int  # enough for any pair's cost


class Tally(NamedTuple):
    """For each pair: events offloaded, false positives, and the cost beyond the first exit."""

    load: Any
    fp: Any
    cost: Any


class Best(NamedTuple):
    """At each load, the pair with fewest false positives, then least cost, then lowest thresholds.

    At one load, fewer false positives are more true positives, and both together fix F1, so this is
    the paper's tie-break. `pair` is low × room + high. All are NONE where no pair has the load.
    """

    fp: Any
    cost: Any
    pair: Any


# Takes in the tally [..., ue] of some pairs, their numbers, and which of them may be chosen.
Offer = Callable[[Array, Tally, Array, Array], Array]


def best_by_load(
    offer_all: Callable[[Offer, Array], Array], events: int, ues: int, sizes: Sizes
) -> Best:
    """The best of the pairs that `offer_all` threads through its first argument, as [load, ue].

    It is a scatter-min of packed keys. Keys longer than a word take one pass for each word, among
    the pairs that tie on the words before.
    """
    bits = (events.bit_length(), sizes.cost_bits, 2 * (sizes.room - 1).bit_length())
    least: list[Array] = []

    def offer(table: Array, tally: Tally, pair: Array, allowed: Array) -> Array:
        slot = tally.load.astype(jnp.int32) * ues + jnp.arange(ues, dtype=jnp.int32)
        words = pack((tally.fp, tally.cost, pair), bits)
        for word, settled in zip(words, least, strict=False):
            allowed &= word == settled.at[slot].get(mode="clip", wrap_negative_indices=False)
        keys = jnp.where(allowed, words[len(least)], NONE).ravel()
        return table.at[slot.ravel()].min(keys, mode="drop", wrap_negative_indices=False)

    for _ in range(word_count(bits)):
        least.append(offer_all(offer, jnp.full((events + 1) * ues, NONE, jnp.int64)))
    fields = (jnp.where(least[0] == NONE, NONE, field) for field in unpack(least, bits))
    return Best(*(field.reshape(-1, ues) for field in fields))


def better(first: Best, second: Best) -> Best:
    """The better of two results at each load, for NumPy and JAX arrays alike."""
    wins = False
    for a, b in zip(reversed(first), reversed(second), strict=True):
        wins = (b < a) | ((b == a) & wins)
    return Best(*(a + wins * (b - a) for a, b in zip(first, second, strict=True)))
