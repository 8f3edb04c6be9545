"""What the engines take and give."""

from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Int

Words = list[Any]  # a packed Tally


class RankedEvents(NamedTuple):
    """The events of a batch, or within an engine those of one UE."""

    ranks: Int[Array, "*ue exit event"]
    critical: Bool[Array, "*ue event"]
    costs: Int[Array, "*ue class exit"]  # beyond the first exit, of a normal and a critical event


class Sizes(NamedTuple):
    """What a compilation depends on besides shapes."""

    index_bound: int  # above every threshold index
    bits: "Tally"  # enough for each field of any pair
    slants: int = 0  # at least those of the frame


class Tally(NamedTuple):
    """For each pair: true positives, false positives, and the cost beyond the first exit."""

    tp: Any
    fp: Any
    cost: Any


def round_up(length: int, least_unit: int = 32) -> int:
    """A length from a short list, so that similar inputs share a compilation."""
    unit = max(least_unit, 1 << max(length.bit_length() - 4, 0))
    return -(-max(length, 1) // unit) * unit
