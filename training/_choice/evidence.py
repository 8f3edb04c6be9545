"""Fair figures for a choice of exits: no fold is scored by anything that it helped to choose."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fredi_jax.models._exits import Exit, by_depth
from fredi_jax.training import _intervals as intervals
from fredi_jax.training._choice import judge
from fredi_jax.training._choice.selection import Candidates, Exits
from fredi_jax.training._recipe import Setup
from fredi_jax.training._runs.record import Curve
from fredi_jax.training._scores import Scores

BySetup = Mapping[Setup, Candidates]


class Pick(NamedTuple):
    """A view, a pooling and a sequence of exits."""

    setup: Setup
    exits: Exits


class Round(NamedTuple):
    """One fold, the rest, both calibrated on the rest, and what the rest would choose."""

    rest: BySetup
    fold: BySetup
    pick: Pick


def rounds(
    candidates: BySetup, fold: np.ndarray, numbers: Iterable[int], pick: Callable[[BySetup], Pick]
) -> list[Round]:
    """Choose again without each of the folds with these `numbers`."""
    done = []
    for number in numbers:
        calibrated = {setup: one.calibrated(fold != number) for setup, one in candidates.items()}
        rest, own = (
            {setup: one.take(images) for setup, one in calibrated.items()}
            for images in (fold != number, fold == number)
        )
        done.append(Round(rest, own, pick(rest)))
    return done


def last_exit(done: Sequence[Round]) -> Scores:
    """The scores of each fold at the last exit that was chosen without it."""
    folds = [one.fold[one.pick.setup] for one in done]
    margins = [own.margins[one.pick.exits[-1]] for own, one in zip(folds, done, strict=True)]
    last, labels = np.concatenate(margins), np.concatenate([own.labels for own in folds])
    group = np.concatenate([own.group for own in folds])
    return Scores.of(last[:, None], labels).with_intervals(last, labels, group)


def curves(done: Sequence[Round], name: str, chosen: Pick, size: int) -> list[Curve]:
    """The `chosen` exits under their `name`, and their rivals: mean heads, on pictures if tried."""
    some = done[0].rest
    plain = next(setup for setup in some if setup.pooling == "mean")
    stages, view = len(some[plain].costs[size]), ", on the change" * (plain.view == "change")
    rivals: dict[str, Exits] = {
        f"exits by depth at {size} px{view}": by_depth(size, stages),
        **{f"plain network at {x} px{view}": (Exit(x, stages),) for x in some[plain].costs},
    }
    return [
        _curve(done, name, chosen, cautious=True),
        *(
            _curve(done, title, Pick(plain, exits), cautious=False)
            for title, exits in rivals.items()
        ),
    ]


def _curve(done: Sequence[Round], name: str, pick: Pick, *, cautious: bool) -> Curve:
    """The TPR on each fold of the thresholds that the rest chooses. Only ours are `cautious`."""
    hits, critical, feasible = [], [], np.True_
    for one in done:
        setup, exits = one.pick if cautious else pick
        found = judge.best(one.rest[setup].trial(exits, cautious=cautious))
        own = one.fold[setup].take(one.fold[setup].labels == 1)
        hits.append(judge.offloaded(own.trial(exits, cautious=cautious), found.pair))
        critical.append(own)
        feasible = feasible & ~np.isnan(found.tpr)
    most = float(1 - done[0].rest[pick.setup].trial(pick.exits).costs[0])
    reached = feasible & (np.array(judge.SAVINGS) <= max(most, 0))
    together, ranges = np.concatenate(hits, -1), None
    if critical[0].group is None:
        tpr = np.mean([own.mean(-1) for own in hits], 0)
    else:
        tpr, group = together.mean(-1), np.concatenate([own.group for own in critical])
        ranges = [
            [_share_interval(own, group) if ok else None for own, ok in zip(*row, strict=True)]
            for row in zip(together, reached, strict=True)
        ]
    table = np.ma.masked_array(tpr, ~reached).tolist()
    return Curve(name=name, exits=list(pick.exits), most_saving=most, tpr=table, intervals=ranges)


def _share_interval(hits: np.ndarray, group: np.ndarray) -> intervals.Interval:
    return intervals.interval(lambda kept: hits[kept].mean(), group, np.ones(len(hits), int))
