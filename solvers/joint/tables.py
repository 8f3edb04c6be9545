"""What sets of UEs are worth to servers, by dynamic programming over whole capacities."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import as_strided

from fredi_jax.solvers.common.demand import NOBODY, Sets, Table
from fredi_jax.solvers.common.network import Network

# The sums that it may take to tabulate every UE once: about a third of a second.
_MOST_SUMS = 200_000_000
_CHUNK_CELLS = 2**16  # what stays in a core's cache


@dataclass(frozen=True)
class CapacityTables:
    """A `Valuation` whose cell c holds the most that a set is worth with c events.

    Tables that began at `start` are shifted, so that their last cell is the server's capacity.
    """

    ue: Int[np.ndarray, " link"]
    size: Int[np.ndarray, "ue option"]
    value: Float[np.ndarray, "ue option"]
    start: Float[np.ndarray, "server cell"]

    @classmethod
    def of(cls, network: Network, size: np.ndarray, value: np.ndarray) -> "CapacityTables | None":
        """From the UEs' options; None if the tables would be too large."""
        wanted = np.bincount(network.server, size.max(1)[network.ue], network.servers)
        supplies = np.minimum(network.capacity, wanted)
        if size.size * supplies.max() > _MOST_SUMS:
            return None
        reachable = np.arange(supplies.max() + 1) >= (supplies.max() - supplies)[:, None]
        start = np.where(reachable, 0, -np.inf)
        return cls(network.ue, size.astype(np.int64), value, start)

    def add(self, tables: Table, links: np.ndarray) -> Table:
        return self._add(tables, self.ue[links])

    def _add(self, tables: Table, ues: np.ndarray) -> Table:
        (count, cells), size, value = tables.shape, self.size[ues], self.value[ues]
        margin = min(size.max(initial=0), cells)
        padded = np.full((count, margin + cells), -np.inf)
        padded[:, margin:] = tables
        # shifted[row, margin − s] is the row's table, moved up by s cells.
        strides = (*padded.strides, padded.itemsize)
        shifted = as_strided(padded, (count, margin + 1, cells), strides, writeable=False)
        shift, rows = np.maximum(margin - size, 0), np.arange(count)[:, None]
        added, stride = np.empty_like(tables), max(_CHUNK_CELLS // (cells * size.shape[1]), 1)
        for first in range(0, count, stride):
            part = slice(first, first + stride)
            sums = shifted[rows[part], shift[part]]
            sums += value[part, :, None]
            sums.max(1, out=added[part])
        return added

    def join(self, tables: Table, with_capacity: Table) -> np.ndarray:
        return (tables + with_capacity[:, ::-1]).max(1)

    def exact(self, server: np.ndarray, sets: Sets, joined: np.ndarray) -> np.ndarray:
        return joined

    def unions(self, kept: Sets, moved: Sets, server: np.ndarray, source: np.ndarray) -> np.ndarray:
        # A small group has no use for the cells beyond all that it can take.
        cells = min(self.start.shape[1], int(self.size.max(1)[moved].sum(1).max()) + 1)
        groups = self._fill(np.zeros((len(moved), cells)), moved)
        rest = self._fill(self.start.copy(), kept)[:, -cells:]
        return self.join(groups[source], rest[server])

    def _fill(self, tables: Table, sets: Sets) -> Table:
        for ues in sets.T:
            rows = np.flatnonzero(ues != NOBODY)
            tables[rows] = self._add(tables[rows], ues[rows])
        return tables
