"""What some pairs do to a sample of events, class by class, and the means that limits bound."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._search.guarantee.bounds import Mean
from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.limits import Ceiling, Limits
from fredi_jax._search.question.rates import Counts, f1_score
from fredi_jax._search.question.units import whole_costs
from fredi_jax._search.spans import Spans
from fredi_jax._search.steps import Steps

# Of the `weighings`, those for a mean over all events and those for one within a class.
_OVERALL, _IN_CLASS = slice(None, 2), slice(None, None, 2)
_ROUNDING = 1e-12


class Requirement(NamedTuple):
    """A limit as the guarantee tests it: a mean in [0, 1], and the most that it may be."""

    mean: Mean
    most: float
    among: int | None


@dataclass(frozen=True)
class Outcomes:
    """Means within each class, (normal, critical), under each of the `weighings` of the events.

    An event's `depth` is its cost, from 0 at the first exit to 1 at the last. `tpr`, `load`, `f1`
    and `saving` count each event once.
    """

    offloaded: Float[np.ndarray, "weighing class pair"]
    depth: Float[np.ndarray, "weighing class pair"]
    sizes: Float[np.ndarray, "weighing class"]
    ue: Batch

    @classmethod
    def counted(
        cls,
        ue: Batch,
        pairs: Pairs,
        values: Float[np.ndarray, "event exit"],
        sample: Int[np.ndarray, " event"],
        weighings: Float[np.ndarray, "weighing event"],
        samples: int = 2,
    ) -> "Outcomes":
        """Of events from one UE's model, with a "class" for each of so many `samples`."""
        spans, row, column = Spans.of_pairs(values, ue.form, pairs)
        costs = whole_costs(tuple(ue.macs[0].tolist()), (1, 1), len(values).bit_length())[0][0]
        sizes = np.array([np.bincount(sample, weights, samples) for weights in weighings])
        offloaded = spans.offloaded(sample, samples, weighings)[..., row, column]
        cost = spans.cost(sample, samples, weighings, costs)[..., row, column]
        total = np.where(sizes > 0, sizes, 1)[..., None]
        depth = cost / (total * max(costs[-1], 1))
        return cls((offloaded / total).clip(0, 1), depth.clip(0, 1), sizes, ue)

    def of_classes(self, samples: list[int]) -> "Outcomes":
        """With these two samples as the normal and the critical class."""
        offloaded, depth, sizes = (x[:, samples] for x in (self.offloaded, self.depth, self.sizes))
        return Outcomes(offloaded, depth, sizes, self.ue)

    def __getitem__(self, pairs: np.ndarray) -> "Outcomes":
        return replace(self, offloaded=self.offloaded[..., pairs], depth=self.depth[..., pairs])

    def __add__(self, other: "Outcomes") -> "Outcomes":
        sizes = self.sizes + other.sizes
        mine, theirs = ((x.sizes / np.maximum(sizes, 1e-9))[..., None] for x in (self, other))
        offloaded = mine * self.offloaded + theirs * other.offloaded
        depth = mine * self.depth + theirs * other.depth
        return replace(self, offloaded=offloaded, depth=depth, sizes=sizes)

    @property
    def grouped(self) -> bool:
        """Whether the events come in groups."""
        return len(self.sizes) > 1

    @property
    def prevalence(self) -> float:
        """NaN if the classes come in their true shares, and so are one sample."""
        return float(self.ue.conditions.prevalence[0])

    @property
    def shares(self) -> Float[np.ndarray, " class"]:
        """The share of each class."""
        if np.isnan(self.prevalence):
            return self.sizes[0] / max(self.sizes[0].sum(), 1)
        return np.array([1 - self.prevalence, self.prevalence])

    @property
    def counts(self) -> Counts:
        """The true and false positives, if these are the outcomes of all the UE's events."""
        fp, tp = np.rint(self.offloaded[0] * self.sizes[0, :, None]).astype(np.int64)
        return Counts(tp, fp, self.ue.events[0], self.ue.positives[0], self.ue.units.weights[0])

    @property
    def tpr(self) -> np.ndarray:
        """Share of critical events detected."""
        return self.offloaded[0, 1]

    @property
    def load(self) -> np.ndarray:
        """Share of events offloaded."""
        return self.shares @ self.offloaded[0]

    @property
    def f1(self) -> np.ndarray:
        """Harmonic mean of precision and TPR."""
        return f1_score(self.shares[1] * self.tpr, self.load, self.shares[1])

    @property
    def saving(self) -> np.ndarray:
        """Share of the full MACs that is not computed."""
        return self.saving_at(self.shares @ self.depth[0])

    def saving_at(self, depth: Any) -> Any:
        """The saving at a mean depth."""
        first, last = self.ue.macs[0, [0, -1]]
        return 1 - (first + depth * (last - first)) / self.ue.full_macs[0]

    def within_class(self, label: int) -> Mean:
        """The share of one class that is offloaded: the FPR or the TPR."""
        means, draws = self.offloaded[_IN_CLASS, [label]], self.sizes[-1, [label]]
        return Mean(means, draws.round(6), np.ones(1), binary=not self.grouped)

    def over_classes(self, means: np.ndarray, binary: bool) -> Mean:
        """The mean over all events of a quantity with these `means` [weighing, class, pair]."""
        binary = binary and not self.grouped
        if not np.isnan(self.prevalence):
            draws = self.sizes[-1].round(6)
            return Mean(means[_IN_CLASS], draws, self.shares, binary, independent=not self.grouped)
        sizes = self.sizes[_OVERALL]
        draws = sizes.sum(1, keepdims=True)
        overall = (sizes / np.maximum(draws, 1))[:, None] @ means[_OVERALL]
        return Mean(overall, draws[-1].round(6), np.ones(1), binary)

    @property
    def load_mean(self) -> Mean:
        """`load`, with what bounds it."""
        return self.over_classes(self.offloaded, binary=True)

    def requirements(self, limits: Limits) -> list[Requirement]:
        """One for each limit but the capacity. A limit that all pairs keep needs none."""
        ceilings = limits.ceilings(self.ue.conditions.of(0), self.ue.full_macs[0]).values()
        return [one for one in map(self._requirement, ceilings) if one.most < 1]

    def keep(self, limits: Limits) -> Bool[np.ndarray, " pair"]:
        """Which pairs keep those limits on these very events."""
        each = [mean.estimate <= most + _ROUNDING for mean, most, _ in self.requirements(limits)]
        return np.all([np.ones(len(self.tpr), bool), *each], axis=0)

    def steps(self, pairs: Pairs, rate: np.ndarray, chosen: np.ndarray, found: np.ndarray) -> Steps:
        """One UE's result, in which the `chosen` of these `pairs` serve from each `rate` on."""
        counts, values = self.counts, pairs.axis.values
        yields = (counts.tpr / np.maximum(counts.load, _ROUNDING))[chosen]
        steps = Steps(
            rate=rate,
            found=found,
            tp=counts.tp[chosen] * found,
            fp=counts.fp[chosen] * found,
            saving=np.where(found, self.saving[chosen], 0),
            low=np.where(found, values[pairs.low[chosen]], np.nan),
            high=np.where(found, values[pairs.high[chosen]], np.nan),
            forecast=np.zeros(1),
            envelope=yields.max(initial=0, where=found),
            as_margins=np.array(pairs.axis.as_margins),
        )
        return Steps(*(field[None] for field in steps))

    def _requirement(self, ceiling: Ceiling) -> Requirement:
        """The ceiling, scaled to [0, 1] by the least and the highest price of an event."""
        among, per_offload, per_mac, most = ceiling
        if among is not None:
            offloaded, share = self.within_class(among), float(most / per_offload)
            if per_offload > 0:
                return Requirement(offloaded, share, among)
            return Requirement(offloaded.complement(), 1 - share, among)
        first, last = self.ue.macs[0, [0, -1]]
        computing, spare = per_mac * (last - first), most - per_mac * first
        if (span := computing + per_offload) == 0:  # every event has the same price
            return Requirement(self.load_mean, 1 if spare >= 0 else -1, None)
        prices = (computing * self.depth + per_offload * self.offloaded) / span
        return Requirement(self.over_classes(prices, binary=False), float(spare / span), None)
