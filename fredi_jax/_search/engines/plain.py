"""The `vmap` engine: the paper's exit rule, applied to every event under every pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from fredi_jax._search.engines.tally import RankedEvents, Tally
from fredi_jax.kernels._rule import decide


def _one_pair(events: RankedEvents, low: Array, high: Array) -> Tally:
    """One UE under one pair."""
    offloaded, exits = decide(events.ranks.T, 2 * low, 2 * high)
    tp = (offloaded & events.critical).sum()
    cost = events.costs.ravel()[2 * exits + events.critical]
    return Tally(tp, offloaded.sum() - tp, jnp.sum(cost))


def tally(events: RankedEvents, low: Int[Array, " pair"], high: Int[Array, " pair"]) -> Tally:
    """Arrays of [pair, ue]."""
    over_pairs = jax.vmap(_one_pair, in_axes=(None, 0, 0))
    return jax.vmap(over_pairs, in_axes=(-1, None, None), out_axes=-1)(events, low, high)
