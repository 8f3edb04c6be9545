"""The pairs that a search ranges over, and the engine that counts their outcomes."""

from dataclasses import dataclass

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._search.engines import run as engines
from fredi_jax._search.engines.best import Demands, Winners
from fredi_jax._search.engines.hardware import Engine
from fredi_jax._search.engines.tally import round_up
from fredi_jax._search.question import axis as axes
from fredi_jax._search.question.axis import Pairs, ThresholdAxis
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.grid import Grid

POLICIES = ("dual", "single")
MAX_LISTED_PAIRS = 2**26


@dataclass(frozen=True)
class Space:
    """A grid, a policy, and the engine that searches them."""

    grid: Grid
    policy: str
    engine: Engine

    @classmethod
    def checked(cls, grid: Grid, policy: str, engine: str) -> "Space":
        """From users' arguments."""
        check_choice("policy", policy, POLICIES)
        if (
            policy == "single"
            and grid.thresholds is not None
            and grid.thresholds[..., -1].min() < 0.5
        ):
            raise InputError(
                "The single policy takes the pairs (1 − τ, τ), so it needs a τ of at least 0.5."
            )
        return cls(grid, policy, Engine.named(engine))

    @property
    def _listed(self) -> bool:
        return self.policy == "single" or self.engine.plain

    def shard_ues(self, batch: Batch) -> int:
        """UEs to search at a time. Those of one call share their list of pairs, if there is one."""
        if self.grid.kind == "exact" or (self._listed and not self.grid.shared):
            return 1
        thresholds = axes.QUANTILES
        if self.grid.kind != "quantiles":
            thresholds = self.axis(batch).values.shape[-1]
        return self.engine.shard_ues(batch.values[0].size, round_up(thresholds), self._listed)

    def axis(self, batch: Batch) -> ThresholdAxis:
        """The thresholds of the dual policy. They have a row for each UE only if they differ."""
        grid = self.grid
        if grid.step is not None:
            return axes.evenly_spaced(grid.step)
        if grid.kind == "exact":
            return axes.observed(batch.values[0, : batch.events[0]], batch.form)
        if grid.thresholds is None:
            return axes.quantiles(batch.values, batch.form)
        if not grid.per_ue:
            return ThresholdAxis(grid.thresholds)
        rows = grid.thresholds[batch.conditions.grid_row]
        return ThresholdAxis(np.unique(rows) if len(rows) == 1 else rows)

    def pairs(self, batch: Batch) -> Pairs:
        """Every pair of the policy for the batch's first UE, ordered by α_l and then α_u."""
        if self.policy == "single" and self.grid.kind in ("exact", "quantiles"):
            most = axes.QUANTILES if self.grid.kind == "quantiles" else None
            return axes.mirrored_observed(batch.values[0, : batch.events[0]], batch.form, most)
        axis = self.axis(batch[:1])
        if self.policy == "single":
            return axes.mirrored(axis)
        count = len(axis.values) * (len(axis.values) + 1) // 2
        if count > MAX_LISTED_PAIRS:
            raise InputError(
                f"{count:,} threshold pairs are too many to list (at most {MAX_LISTED_PAIRS:,}). "
                "Use a coarser grid, or search with the default engine, which lists none."
            )
        return Pairs.every(axis)

    def best(self, batch: Batch, demands: Demands) -> tuple[ThresholdAxis, Winners]:
        """The best pair of each slot that meets the `demands`, and the axis that they lie on."""
        if self._listed:
            pairs = self.pairs(batch)
            return pairs.axis, engines.best_of_pairs(batch, pairs, self.engine, demands)
        axis = self.axis(batch).distinct(batch)
        return axis, engines.best_of_plane(batch, axis, self.engine, demands)
