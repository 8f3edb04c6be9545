"""Corners of quadrants in the threshold plane, and the thresholds at which they lie.

An event goes past an exit exactly when α_l is below its lowest score so far and α_u above its
highest. That is a quadrant of the plane. Tables here have the UEs on their last axis.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from fredi_jax._search.engines.tally import RankedEvents


class Corner(NamedTuple):
    """An event is still undecided for threshold indices with low < `stop` and high ≥ `start`."""

    stop: Int[Array, "*exit event ue"]
    start: Int[Array, "*exit event ue"]

    @classmethod
    def of(cls, rank: Array) -> "Corner":
        """The corner of one score by itself."""
        return cls((rank + 1) >> 1, (rank >> 1) + 1)

    def then(self, other: "Corner") -> "Corner":
        """The corner of an event that passes both."""
        return Corner(jnp.minimum(self.stop, other.stop), jnp.maximum(self.start, other.start))


class Marks(NamedTuple):
    """The lower and the upper thresholds that a best pair can have.

    Ties go to lower thresholds, and a lower α_u never costs more. So a best α_l is 0 or sits on
    some event's record low, and a best α_u lies just above the highest score that some event has
    at one of its record lows or at its last exit. Short traces leave much of the plane unmarked.
    """

    lows: Bool[Array, "index ue"]
    highs: Bool[Array, "index ue"]


def add(table: Array, index: Array, weight: Array | int) -> Array:
    """Add to table[index, ue] for each UE. Indices past the end are dropped."""
    ues = table.shape[-1]
    flat = (index * ues + jnp.arange(ues, dtype=jnp.int32)).ravel()
    weights = jnp.broadcast_to(weight, index.shape).ravel().astype(table.dtype)
    added = table.ravel().at[flat].add(weights, mode="drop", wrap_negative_indices=False)
    return added.reshape(table.shape)


def look_up(table: Array, index: Array) -> Array:
    """table[index, ue] for each UE."""
    ues = table.shape[-1]
    flat = index * ues + jnp.arange(ues, dtype=jnp.int32)
    return table.ravel().at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)


def marks(events: RankedEvents, index_bound: int, loops: bool) -> Marks:
    """The marks of all exits: one exit after another if `loops`, else all at once."""

    def mark(counts: Marks, before: Corner, corner: Corner) -> Marks:
        is_record_low = corner.stop < before.stop
        return Marks(
            add(counts.lows, corner.stop, 1), add(counts.highs, corner.start, is_record_low)
        )

    def mark_exit(state: tuple[Marks, Corner], rank: Array) -> tuple[tuple[Marks, Corner], None]:
        counts, before = state
        corner = before.then(Corner.of(rank))
        return (mark(counts, before, corner), corner), None

    unmarked = Marks(*jnp.zeros((2, index_bound, events.critical.shape[-1]), jnp.int32))
    everywhere = Corner(
        jnp.full_like(events.ranks[0], index_bound), jnp.zeros_like(events.ranks[0])
    )
    if loops:
        (counts, last), _ = lax.scan(mark_exit, (unmarked, everywhere), events.ranks)
    else:
        own = Corner.of(events.ranks)
        path = Corner(lax.cummin(own.stop), lax.cummax(own.start))
        before = (jnp.concatenate([a[None], b[:-1]]) for a, b in zip(everywhere, path, strict=True))
        counts, last = mark(unmarked, Corner(*before), path), Corner(path.stop[-1], path.start[-1])
    return Marks(counts.lows.at[0].set(1) > 0, add(counts.highs, last.start, 1) > 0)


def marked_indices(marked: Bool[Array, "index ue"], skip: int, length: int) -> Array:
    """[length, ue]: the marked indices in ascending order after the first `skip`, then `index_bound`."""
    index_bound, ues = marked.shape
    position = marked.cumsum(0, dtype=jnp.int32) - 1 - skip
    position = jnp.where(marked & (position >= 0), position, length)
    padding = jnp.full((length, ues), index_bound, jnp.int32)
    return add(padding, position, jnp.arange(index_bound)[:, None] - index_bound)
