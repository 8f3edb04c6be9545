"""The `vmap` engine: the paper's exit rule, applied to every event under every pair."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from fredi_jax._search.tally import Events, Tally


def _one_pair(events: Events, low: Array, high: Array) -> Tally:
    """One UE under one pair. On the diagonal nothing is undecided, and equality is normal."""
    undecided = jnp.ones_like(events.normal)
    critical = jnp.zeros_like(events.normal)
    exit_taken = jnp.zeros(events.normal.shape, jnp.int32)
    for rank in events.ranks:
        critical |= undecided & (rank > 2 * low) & (rank >= 2 * high)
        undecided &= (rank > 2 * low) & (rank < 2 * high)
        exit_taken += undecided
    reaching = jnp.append(0, events.stage_costs.cumsum())
    return Tally(critical.sum(), (critical & events.normal).sum(), reaching[exit_taken].sum())


def tally(events: Events, low: Int[Array, " pair"], high: Int[Array, " pair"]) -> Tally:
    """Arrays of [pair, ue]."""
    over_pairs = jax.vmap(_one_pair, in_axes=(None, 0, 0))
    return jax.vmap(over_pairs, in_axes=(-1, None, None), out_axes=-1)(events, low, high)
