"""The `vmap` engine: the paper's exit rule, applied to every event under every pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from fredi_jax._search.engines.tally import RankedEvents, Tally
from fredi_jax.kernels._rule import decide


def _one_pair(events: RankedEvents, low: Array, high: Array) -> Tally:
    offloaded, exits = decide(events.ranks.T, 2 * low, 2 * high)
    tp = (offloaded & events.critical).sum()
    cost = events.costs.T.ravel()[2 * exits + events.critical]
    return Tally(tp, offloaded.sum() - tp, jnp.sum(cost))


def tally(events: RankedEvents, low: Int[Array, " pair"], high: Int[Array, " pair"]) -> Tally:
    """Arrays of [pair], for one UE."""
    return jax.vmap(_one_pair, in_axes=(None, 0, 0))(events, low, high)
