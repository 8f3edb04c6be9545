"""The order in which the guarantee tests pairs, laid out on events that are not tested.

Any order is valid. A good one reaches the best pair that can pass before its first failure.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.guarantee.path import largest_area
from fredi_jax._search.guarantee.split import GROWTH
from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.limits import CRITICAL, Limits
from fredi_jax._search.question.rates import utility

# A pair's slack is how far it is expected to stay within a limit in the test, in standard errors.
_SLACKS = np.arange(6, -3, -0.15)  # of the steps of a chain, from sure to pass to sure to fail
_SPENDING_SLACK = 1.0  # in saving and energy, along a chain that must not fail on them
# What a nested path counts beside the TPR, in units of TPR. Saving breaks near ties. A high α_u has
# fewer of the false positives that the layout is too small to show, but it costs computation, so it
# counts only where that is not limited.
_SAVING_WORTH, _CAUTION_WORTH = 0.02, 0.1
_FORECAST_SLACKS = (1.0, 2.0, 3.0)
_RATES = np.linspace(0, 1, 257) ** 2  # limits on the load that get a chain of their own


class Chains(NamedTuple):
    """Pairs in the order of testing. A chain serves limits on the load from its `rate` on."""

    rate: Float[np.ndarray, " chain"]
    pairs: Int[np.ndarray, "chain step"]
    exists: Bool[np.ndarray, "chain step"]


@dataclass(frozen=True)
class Layout:
    """What the layout events lead one to expect of each pair."""

    outcomes: Outcomes
    limits: Limits
    plane: Pairs | None  # the pairs, if they are all those of their thresholds
    peaks: Float[np.ndarray, "*pair"]  # the least capacity / period that a limit on overflow allows

    @property
    def has_one_chain(self) -> bool:
        """Whether lighter pairs are safer and heavier ones better, so that one chain serves all."""
        return self.limits.objective in ("tpr", "f1") and CRITICAL not in self._slacks

    def chains(self) -> Chains:
        """One chain from light to heavy, or else one for each rate, from safe to bold."""
        if self.has_one_chain:
            pairs = (self._nested(self.plane) if self.plane else self._light_to_heavy())[None]
            return Chains(np.zeros(1), pairs, np.ones(pairs.shape, bool))
        steps = [self._best_with_slack(slack, _RATES) for slack in _SLACKS]
        pairs, exists = np.stack(steps, axis=-1)
        return Chains(_RATES, pairs, exists.astype(bool))

    def forecast(self, rates: np.ndarray) -> np.ndarray:
        """The utility expected at each limit on the load, of pairs that will very likely pass."""
        values = utility(self.limits.objective, self.outcomes)
        steps = (self._best_with_slack(slack, rates) for slack in _FORECAST_SLACKS)
        return np.mean([values[pairs] * exists for pairs, exists in steps], axis=0)

    @cached_property
    def _slacks(self) -> dict[int | None, np.ndarray]:
        """The least slack in the limits on each class, and under None in those on spending."""
        slacks: dict[int | None, np.ndarray] = {}
        for mean, most, among in self.outcomes.requirements(self.limits):
            slack = (most - mean.expected_upper(self.limits.risk, GROWTH)) / mean.error
            slacks[among] = np.minimum(slacks.get(among, np.inf), slack)
        return slacks

    @property
    def _unlimited(self) -> np.ndarray:
        return np.full(len(self.outcomes.tpr), np.inf)

    @cached_property
    def _ranked(self) -> tuple[np.ndarray, ...]:
        """The pairs from best to worst, with their slack, expected bound on the load, and error."""
        outcomes, objective = self.outcomes, self.limits.objective
        merit = outcomes.saving if objective == "saving" else utility(objective, outcomes)
        order = np.lexsort((-outcomes.saving, -outcomes.tpr, -merit))
        load = outcomes.load_mean
        bound = np.maximum(load.expected_upper(self.limits.risk, GROWTH), self.peaks)
        slack = np.min([self._unlimited, *self._slacks.values()], axis=0)
        return order, slack[order], bound[order], load.error[order]

    def _best_with_slack(self, slack: float, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At each rate, the best pair with so much slack in every limit, and whether one has."""
        order, own, bound, error = self._ranked
        needs = np.where(own >= slack, np.minimum(bound + slack * error, 1), np.inf)
        first = np.searchsorted(-np.minimum.accumulate(needs), -rates)
        return order[np.minimum(first, len(order) - 1)], first < len(order)

    @cached_property
    def _frugal(self) -> Bool[np.ndarray, " pair"]:
        """The pairs that spend so little that the test will hardly fail on saving or energy."""
        slack = self._slacks.get(None, self._unlimited)
        return slack >= min(_SPENDING_SLACK, slack.max())

    def _light_to_heavy(self) -> np.ndarray:
        """The frugal pairs that detect more than all lighter ones."""
        frugal = np.flatnonzero(self._frugal)
        own = self.outcomes[frugal]
        order = np.lexsort((-own.saving, -own.tpr, own.load))
        best = np.maximum.accumulate(own.tpr[order])
        return frugal[order[np.diff(best, prepend=-1) > 0]]

    def _nested(self, plane: Pairs) -> np.ndarray:
        """The path on which neither threshold rises, with the most TPR over all loads.

        By Lemma 1 its load and its false positives only grow, so the test runs until a limit on
        them really binds. Unrelated pairs would each risk an early stop on a few stray events.
        """
        outcomes, top = self.outcomes, plane.high.max()
        worth = outcomes.tpr + _SAVING_WORTH * outcomes.saving
        if None not in self._slacks:
            worth += _CAUTION_WORTH * plane.high / max(top, 1)
        cells = np.zeros((top + 1, top + 1), int)
        cells[top - plane.low, top - plane.high] = np.arange(len(worth))
        # The root gives light loads, where rare events live, their share of the area.
        place, height = np.sqrt(outcomes.load), np.where(self._frugal, worth, 0)
        path = cells[largest_area(place[cells], height[cells])]
        return np.append(path[0], path[1:][self._frugal[path[1:]]])
