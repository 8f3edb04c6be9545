"""The pairs that a search ranges over, and the engine that counts their outcomes."""

from dataclasses import dataclass

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search.engines import run as engines
from fredi_jax._search.engines.best import Demands, Winners
from fredi_jax._search.engines.hardware import Engine
from fredi_jax._search.engines.tally import round_up
from fredi_jax._search.question import grid as axes
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.grid import Axis, Pairs

POLICIES = ("dual", "single")
MAX_LISTED_PAIRS = 2**26


@dataclass(frozen=True)
class Space:
    """A grid, or None for all observed scores; a policy; and the engine that searches them."""

    grid: Axis | None
    policy: str
    engine: Engine

    @classmethod
    def checked(cls, step: float | None, policy: str, engine: str) -> "Space":
        """From users' arguments."""
        check_choice("policy", policy, POLICIES)
        return cls(None if step is None else axes.grid(step), policy, Engine.named(engine))

    @property
    def _listed(self) -> bool:
        return self.policy == "single" or self.engine.plain

    def shard_ues(self, batch: Batch) -> int:
        """UEs to search at a time. In an exact search each has thresholds of its own."""
        if self.grid is None:
            return 1
        thresholds = round_up(len(self.grid.values))
        return self.engine.shard_ues(batch.values[0].size, thresholds, self._listed)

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

    def best(self, batch: Batch, demands: Demands) -> tuple[Axis, Winners]:
        """The best pair of each slot that meets the `demands`, and the axis that they lie on."""
        if self._listed:
            pairs = self.pairs(batch)
            return pairs.axis, engines.best_of_pairs(batch, pairs, self.engine, demands)
        axis = self.axis(batch)
        return axis, engines.best_of_plane(batch, axis, self.engine, demands)
