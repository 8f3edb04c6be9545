"""What the searches ask of an objective. Stage A and the joint problem each supply one."""

from typing import ClassVar, Protocol

import numpy as np
from jaxtyping import Float, Int

from fredi_jax.solvers.common.network import Choice, Network

# Rows of UEs, each filled up with NOBODY.
Sets = Int[np.ndarray, "set member"]
NOBODY = -1

Table = Float[np.ndarray, "set cell"]


class Valuation(Protocol):
    """What sets of UEs are worth to servers.

    A table sums up a set, so that it can grow by one UE at a time. The table of no UEs is all
    zeros. The cellwise maximum of two tables stands for the better of their sets, and a constant
    added to a table is added to its value.
    """

    @property
    def start(self) -> Float[np.ndarray, "server cell"]:
        """The table of each server's capacity, with no UE yet."""

    def add(self, tables: Table, links: Int[np.ndarray, " set"]) -> Table:
        """The tables with one more UE each."""

    def join(self, tables: Table, with_capacity: Table) -> Float[np.ndarray, " set"]:
        """An upper bound on the value of two sets together. The second began at `start`."""

    def exact(
        self, server: Int[np.ndarray, " set"], sets: Sets, joined: Float[np.ndarray, " set"]
    ) -> Float[np.ndarray, " set"]:
        """The values of sets for which `join` gave these bounds."""

    def unions(
        self, kept: Sets, moved: Sets, server: np.ndarray, source: np.ndarray
    ) -> Float[np.ndarray, " pair"]:
        """What `kept[server]` and `moved[source]` together are worth to `server`."""


class Demand(Protocol):
    """How UEs value capacity. `ue` and `price` broadcast against each other."""

    smooth: ClassVar[bool]  # whether a UE can use any amount, and not only a few

    @property
    def lowest_price(self) -> Float[np.ndarray, " ue"]:
        """Below this price a UE asks for no more."""

    def surplus(self, ue: np.ndarray, price: np.ndarray) -> np.ndarray:
        """φ: value less cost at the best capacity."""

    def respond(
        self, ue: np.ndarray, price: np.ndarray, temperature: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A smooth φ, the capacity bought (−φ′), and φ″."""

    def pooled(self, capacity: float) -> tuple[float, float]:
        """The price and a bound on the value if all UEs shared one server."""

    def split(self, network: Network, choice: Choice) -> tuple[np.ndarray, float]:
        """The best capacities for an association, and their value."""

    def valuation(self, network: Network, prices: Float[np.ndarray, " server"]) -> Valuation | None:
        """For servers whose capacity is worth about `prices`; None if it would be too large."""
