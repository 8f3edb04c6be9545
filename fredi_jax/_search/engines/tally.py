"""What the engines take and give."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int


class RankedEvents(NamedTuple):
    """Ranked events. UEs come last, where the engines vectorise over them."""

    ranks: Int[Array, "exit event ue"]
    critical: Bool[Array, "event ue"]
    costs: Int[Array, "exit class ue"]  # beyond the first exit, of a normal and a critical event

    def own(self, costs: Int[Array, "*exit class ue"]) -> Int[Array, "*exit event ue"]:
        """For each event, the entry of its class."""
        return jnp.where(self.critical, costs[..., 1:, :], costs[..., :1, :])


class Sizes(NamedTuple):
    """What a compilation depends on besides shapes."""

    index_bound: int  # above every threshold index
    cost_bits: int  # enough for any pair's cost


class Tally(NamedTuple):
    """For each pair: true positives, false positives, and the cost beyond the first exit."""

    tp: Any
    fp: Any
    cost: Any


def round_up(length: int) -> int:
    """A length from a short list, so that similar inputs share a compilation."""
    unit = max(32, 1 << max(length.bit_length() - 4, 0))
    return -(-max(length, 1) // unit) * unit
