"""The pairs that a search ranges over, and the best of them at each load."""

from dataclasses import dataclass

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search import axis as axes
from fredi_jax._search import engines
from fredi_jax._search.axis import Axis, Pairs
from fredi_jax._search.batches import Arrays, Batch
from fredi_jax._search.tally import NONE

POLICIES = ("dual", "single")
MAX_LISTED_PAIRS = 2**26
_SHARD_SCORES = 2**21


@dataclass(frozen=True)
class Space:
    """A grid, or None for all observed scores; a policy; and the engine that searches them."""

    grid: Axis | None
    policy: str
    engine: str

    @classmethod
    def checked(cls, step: float | None, policy: str, engine: str) -> "Space":
        """From users' arguments."""
        check_choice("policy", policy, POLICIES)
        check_choice("engine", engine, engines.ENGINES)
        return cls(None if step is None else axes.grid(step), policy, engine)

    def shard_ues(self, batch: Batch) -> int:
        """UEs to search at a time. In an exact search each has thresholds of its own."""
        if self.grid is None:
            return 1
        listed = self.policy == "single" or self.engine == "vmap"
        return min(_SHARD_SCORES // batch.values[0].size, 64 if listed else 512)

    def axis(self, batch: Batch) -> Axis:
        """The thresholds of the dual policy."""
        return self.grid or axes.observed(batch.values[0, : batch.events[0]], batch.form)

    def pairs(self, batch: Batch) -> Pairs:
        """Every pair of the policy, ordered by α_l and then α_u."""
        if self.policy == "single":
            if self.grid:
                return axes.mirrored_grid(self.grid)
            return axes.mirrored_observed(batch.values[0, : batch.events[0]], batch.form)
        axis = self.axis(batch)
        count = len(axis.values) * (len(axis.values) + 1) // 2
        if count > MAX_LISTED_PAIRS:
            raise InputError(
                f"{count:,} threshold pairs are too many to list (at most {MAX_LISTED_PAIRS:,}). "
                "Use a coarser step, or search with the default engine, which lists none."
            )
        return Pairs.every(axis)

    def best_by_load(self, batch: Batch, max_cost: np.ndarray) -> Arrays:
        """The best pair at each exact load: `tp` (−1 if none), `cost`, `low` and `high`."""
        if self.policy == "dual" and self.engine == "auto":
            axis = self.axis(batch)
            best = engines.best_of_plane(batch, axis, max_cost)
        else:
            pairs = self.pairs(batch)
            axis, best = pairs.axis, engines.best_of_pairs(batch, pairs, self.engine, max_cost)
        exists = best.fp != NONE
        low, high = np.divmod(best.pair * exists, axis.room)
        return {
            "tp": np.where(exists, np.arange(exists.shape[1]) - best.fp, -1),
            "cost": best.cost * exists,
            "low": axis.values[low],
            "high": axis.values[high],
            "as_margins": np.full(len(batch), axis.as_margins),
        }
