"""The guarantee where events come in bursts of near copies, with and without their groups.

Each bundled event becomes a burst. Groups are drawn from such a population with
replacement, so a chosen pair's true rates are known exactly.
"""

import functools
import logging
from dataclasses import dataclass
from typing import Any

import harness
import numpy as np
from harness import Row

import fredi_jax as fj

CONFIDENCE, NOISE, PERIOD, STEP = 0.95, 0.1, 8, 0.02
POOL, FEW_EXITS = fj.Traces.load("mobilenet_v2"), fj.Traces.load("mobilenet_v2_chosen")


@dataclass(frozen=True, eq=False)
class Population:
    """Frames in order, each in a `group`, which is a sequence if they were `filmed`."""

    name: str
    frames: fj.Traces
    group: np.ndarray
    filmed: bool = False

    @classmethod
    def of(
        cls, name: str, events: np.ndarray, sizes: np.ndarray, group: np.ndarray
    ) -> "Population":
        """Each of these bundled `events` as a burst of its size, in its group."""
        pool, copies = POOL if name == "bursts" else FEW_EXITS, np.repeat(events, sizes)
        margins = np.random.default_rng(1).normal(pool.margins[copies], NOISE)
        frames = fj.Traces.from_margins(margins, pool.labels[copies], pool.macs)
        return cls(name, frames, np.repeat(group, sizes), filmed=name == "cameras")

    @functools.cached_property
    def members(self) -> list[np.ndarray]:
        return np.split(np.arange(len(self.group)), np.flatnonzero(np.diff(self.group)) + 1)

    def draw(self, random: np.random.Generator, groups: int, named: bool) -> fj.Traces:
        picked = [self.members[i] for i in random.integers(len(self.members), size=groups)]
        frames, names = np.concatenate(picked), np.repeat(range(groups), list(map(len, picked)))
        given: dict[str, Any] = {"sequences" if self.filmed else "groups": names} if named else {}
        margins, labels = self.frames.margins[frames], self.frames.labels[frames]
        return fj.Traces.from_margins(margins, labels, self.frames.macs, **given)

    def mean(self, values: np.ndarray, among: Any = slice(None)) -> float:
        """Over the groups that have any of these frames, each counting once."""
        sizes = np.bincount(self.group[among])
        sums = np.bincount(self.group[among], values[among])
        return float(np.mean(sums[sizes > 0] / sizes[sizes > 0]))


@functools.cache
def truth(world: Population, low: float, high: float, capacity: int | None) -> dict[str, float]:
    sent, exits = fj.decide(world.frames, low, high)
    critical = world.frames.labels == 1
    rates = {
        "tpr": world.mean(sent, critical),
        "fpr": world.mean(sent, ~critical),
        "load": world.mean(sent),
        "load of frames": sent.mean(),
        "saving": 1 - world.mean(world.frames.macs[exits]) / world.frames.full_macs,
        "overflow": 0.0,
    }
    if capacity is not None:
        counts = np.convolve(sent, np.ones(PERIOD, int))[PERIOD - 1 :]
        whole = np.append(world.group[PERIOD - 1 :], [-1] * (PERIOD - 1)) == world.group
        rates["overflow"] = world.mean(counts > capacity, whole)
    return rates


def populations() -> tuple[Population, Population, Population]:
    random, each = np.random.default_rng(0), np.arange(POOL.events)
    bursts = Population.of("bursts", each, random.integers(3, 31, POOL.events), each)
    # One to three bursts in a group, so that it holds one class or both. Critical ones are longer.
    events, sites = random.permutation(each), np.repeat(each, random.integers(1, 4, POOL.events))
    long, short = random.integers(10, 31, POOL.events), random.integers(3, 11, POOL.events)
    sizes = np.where(FEW_EXITS.labels[events], long, short)
    uneven = Population.of("uneven", events, sizes, sites[: POOL.events])
    # Two bursts in a sequence, a fifth of them critical.
    odds = np.where(FEW_EXITS.labels, 0.2, 0.8)
    events = random.choice(each, POOL.events, p=odds / odds.sum())
    cameras = Population.of("cameras", events, random.integers(4, 21, POOL.events), each // 2)
    return bursts, uneven, cameras


def outcome(world: Population, row: dict[str, Any], options: dict[str, Any]) -> list[float]:
    """Whether there is a pair, breaks a promise, and passes the budget by frames; and its TPR."""
    if not row["found"]:
        return [0, 0, 0, 0]
    capacity = int(row["capacity"]) if "max_overflow" in options else None
    true = dict(truth(world, row["alpha_low"], row["alpha_high"], capacity))
    if share := options.get("prevalence"):
        true["load"] = true["load of frames"] = share * true["tpr"] + (1 - share) * true["fpr"]
    broken = true["load"] > row["budget"]
    for name, value in options.items():
        if name[:4] in ("min_", "max_"):
            broken |= true[name[4:]] < value if name[:4] == "min_" else true[name[4:]] > value
    return [1, broken, true["load of frames"] > row["budget"], true["tpr"]]


def study(
    world: Population, groups: int, budgets: list[float], draws: int, named: bool, **options: Any
) -> list[Row]:
    random, results = np.random.default_rng([groups, 7]), []
    for _ in range(draws):
        curve = fj.frontier(world.draw(random, groups, named), confidence=CONFIDENCE, **options)
        table = curve.table(budgets)
        rows = ({key: table[key][i] for key in table} for i in range(len(budgets)))
        results.append([outcome(world, row, options) for row in rows])
    titles = ("found", "broken", "over by frames", "true TPR")
    return [
        {
            "population": world.name,
            "groups": groups,
            "named": named,
            "options": ", ".join(
                f"{key}={value}" for key, value in options.items() if key != "step"
            ),
            "budget": budget,
            "draws": draws,
            **dict(zip(titles, means, strict=True)),
        }
        for budget, means in zip(budgets, np.mean(results, 0).tolist(), strict=True)
    ]


def measure(quick: bool) -> list[Row]:
    logging.getLogger("fredi_jax").setLevel(logging.ERROR)  # few groups are the point
    (bursts, uneven, cameras), draws, rows = populations(), 20 if quick else 1000, []
    ceilings: dict[str, Any] = {"max_fpr": 0.1, "min_saving": 0.6}
    floor: dict[str, Any] = {"prevalence": 0.05, "min_tpr": 0.7, "objective": "load"}
    for groups in (60, 200, 1000):
        rows += study(bursts, groups, [0.2, 0.4], draws // 4, named=False)
        rows += study(bursts, groups, [0.2, 0.4], draws, named=True)
        rows += study(uneven, groups, [0.5, 1], draws, named=True, step=STEP, **ceilings)
        rows += study(uneven, groups, [0.3], draws, named=True, step=STEP, **floor)
    for named in (False, True):
        rows += study(
            cameras, 200, [0.5], draws // 4, named, step=STEP, max_overflow=0.2, period=PERIOD
        )
    return rows


if __name__ == "__main__":
    harness.main(measure)
