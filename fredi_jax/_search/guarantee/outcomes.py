"""What some pairs do to a sample of events, class by class, and the means that limits bound."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from fredi_jax._search.guarantee.bounds import Mean
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.limits import Ceiling, Limits
from fredi_jax._search.question.rates import f1_score


class Test(NamedTuple):
    """A limit as the guarantee tests it: a mean in [0, 1], and the most that it may be."""

    mean: Mean
    most: float
    among: int | None


@dataclass(frozen=True)
class Outcomes:
    """Means within each class, (normal, critical).

    An event's `depth` is its cost, from 0 at the first exit to 1 at the last.
    """

    offloaded: Float[np.ndarray, "class pair"]
    depth: Float[np.ndarray, "class pair"]
    sizes: Float[np.ndarray, " class"]
    prevalence: float  # NaN if the classes come in their true shares, and so are one sample
    first_macs: float
    last_macs: float
    full_macs: float

    def __getitem__(self, pairs: np.ndarray) -> "Outcomes":
        return replace(self, offloaded=self.offloaded[:, pairs], depth=self.depth[:, pairs])

    def __add__(self, other: "Outcomes") -> "Outcomes":
        sizes = self.sizes + other.sizes
        mine, theirs = ((x.sizes / np.maximum(sizes, 1e-9))[:, None] for x in (self, other))
        offloaded = mine * self.offloaded + theirs * other.offloaded
        depth = mine * self.depth + theirs * other.depth
        return replace(self, offloaded=offloaded, depth=depth, sizes=sizes)

    @property
    def shares(self) -> Float[np.ndarray, " class"]:
        """The share of each class."""
        if np.isnan(self.prevalence):
            return self.sizes / max(self.sizes.sum(), 1)
        return np.array([1 - self.prevalence, self.prevalence])

    @property
    def tpr(self) -> np.ndarray:
        """Share of critical events detected."""
        return self.offloaded[1]

    @property
    def load(self) -> np.ndarray:
        """Share of events offloaded."""
        return self.shares @ self.offloaded

    @property
    def f1(self) -> np.ndarray:
        """Harmonic mean of precision and TPR."""
        return f1_score(self.shares[1] * self.tpr, self.load, self.shares[1])

    @property
    def saving(self) -> np.ndarray:
        """Share of the full MACs that is not computed."""
        return self.saving_at(self.shares @ self.depth)

    def saving_at(self, depth: Any) -> Any:
        """The saving at a mean depth."""
        return 1 - (self.first_macs + depth * (self.last_macs - self.first_macs)) / self.full_macs

    def within_class(self, label: int) -> Mean:
        """The share of one class that is offloaded: the FPR or the TPR."""
        return Mean(self.offloaded[[label]], self.sizes[[label]], np.ones(1), binary=True)

    def over_classes(self, means: np.ndarray, binary: bool) -> Mean:
        """The mean over all events of a quantity with these `means` [class, pair]."""
        if np.isnan(self.prevalence):
            return Mean((self.shares @ means)[None], self.sizes.sum()[None], np.ones(1), binary)
        return Mean(means, self.sizes, self.shares, binary)

    @property
    def load_mean(self) -> Mean:
        """`load`, with what bounds it."""
        return self.over_classes(self.offloaded, binary=True)

    def tests(self, limits: Limits, ue: Batch) -> list[Test]:
        """One for each limit but the capacity. A limit that all pairs keep needs none."""
        ceilings = limits.ceilings(ue.conditions.of(0), ue.full_macs[0]).values()
        return [test for test in map(self._test, ceilings) if test.most < 1]

    def _test(self, ceiling: Ceiling) -> Test:
        """The ceiling, scaled to [0, 1] by the least and the highest price of an event."""
        among, per_offload, per_mac, most = ceiling
        if among is not None:
            offloaded, share = self.within_class(among), float(most / per_offload)
            if per_offload > 0:
                return Test(offloaded, share, among)
            return Test(offloaded.complement(), 1 - share, among)
        computing = per_mac * (self.last_macs - self.first_macs)
        spare, span = most - per_mac * self.first_macs, computing + per_offload
        if span == 0:  # every event has the same price
            return Test(self.over_classes(0 * self.depth, False), 1 if spare >= 0 else -1, None)
        prices = (computing * self.depth + per_offload * self.offloaded) / span
        return Test(self.over_classes(prices, binary=False), float(spare / span), None)
