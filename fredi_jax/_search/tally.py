"""The kernels' input and output, and the choice of the best pair at each load."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from fredi_jax._search.packing import WORD_BITS, pack, unpack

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
    the paper's tie-break. `pair` is low × room + high; all three are NONE where no pair has the load.
    """

    fp: Any
    cost: Any
    pair: Any


def best_by_load(tally: Tally, pair: Array, allowed: Array, events: int, sizes: Sizes) -> Best:
    """Reduce arrays of [..., ue] to [load, ue] by a lexicographic scatter-min."""
    ues = tally.load.shape[-1]
    bits = (events.bit_length(), sizes.cost_bits, 2 * (sizes.room - 1).bit_length())
    slot = (tally.load.astype(jnp.int32) * ues + jnp.arange(ues, dtype=jnp.int32)).ravel()
    least = []
    for word in pack((tally.fp, tally.cost, pair), bits):
        keys = jnp.where(allowed, word, NONE).ravel()
        table = jnp.full((events + 1) * ues, NONE)
        table = table.at[slot].min(keys, mode="drop", wrap_negative_indices=False)
        allowed &= (keys == table[slot]).reshape(allowed.shape)
        least.append(table.reshape(-1, ues))
    return Best(*(jnp.where(least[0] == NONE, NONE, field) for field in unpack(least, bits)))


def better(first: Best, second: Best) -> Best:
    """The better of two results at each load, for NumPy and JAX arrays alike."""
    wins = False
    for a, b in zip(reversed(first), reversed(second), strict=True):
        wins = (b < a) | ((b == a) & wins)
    return Best(*(a + wins * (b - a) for a, b in zip(first, second, strict=True)))
