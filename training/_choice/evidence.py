"""Fair figures for a choice of exits: no fold is scored by anything that it helped to choose."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from fredi_jax.models._exits import Exit, by_depth
from fredi_jax.training import _intervals as intervals
from fredi_jax.training._choice import judge
from fredi_jax.training._choice.selection import Candidates, Exits
from fredi_jax.training._recipe import Setup
from fredi_jax.training._runs.record import Curve
from fredi_jax.training._scores import Labels, Scores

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
    return Scores.of(last[:, None], labels).with_intervals(last, labels, _groups(folds))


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
    sent, folds, feasible = [], [], np.array(True)
    for one in done:
        setup, exits = one.pick if cautious else pick
        rest, own = (x[setup].trial(exits, cautious=cautious) for x in (one.rest, one.fold))
        # A weak rival's log odds lie between two thresholds, where it would do worse than guessing.
        spread = 1 if cautious else np.clip(rest.margins.std(), 1e-9, 1)
        found = judge.best(rest._replace(margins=rest.margins / spread))
        folds.append(one.fold[setup])
        sent.append(judge.offloaded(own._replace(margins=own.margins / spread), found.pair))
        feasible = feasible & ~np.isnan(found.tpr)
    most = float(1 - done[0].rest[pick.setup].trial(pick.exits).costs[0])
    tpr: list[list[float | None]] = np.full(feasible.shape, None).tolist()
    ranges = None if folds[0].group is None else np.full(feasible.shape, None).tolist()
    labels = np.concatenate([fold.labels for fold in folds])
    for row, column in np.argwhere(feasible & (np.array(judge.SAVINGS) <= max(most, 0))):
        by_fold = [own[row, column] for own in sent]
        if ranges is None:
            rates = (own[fold.labels == 1].mean() for own, fold in zip(by_fold, folds, strict=True))
            tpr[row][column] = float(np.mean(list(rates)))
            continue
        measure = partial(_tpr_in_budget, np.concatenate(by_fold), labels, judge.PREVALENCES[row])
        tpr[row][column] = measure(labels >= 0)
        ranges[row][column] = intervals.interval(measure, _groups(folds), labels)
    return Curve(name=name, exits=list(pick.exits), most_saving=most, tpr=tpr, intervals=ranges)


def _tpr_in_budget(sent: np.ndarray, labels: Labels, share: float, kept: np.ndarray) -> float:
    """The TPR on the `kept` images, if offloads beyond the budget are dropped at random.

    At a new site, thresholds may pass far more than they were chosen to, which is no skill.
    """
    fpr, tpr = (sent[kept & (labels == kind)].mean() for kind in (0, 1))
    return float(tpr * share / max(share * tpr + (1 - share) * fpr, share))


def _groups(folds: Sequence[Candidates]) -> np.ndarray:
    return np.concatenate([fold.group for fold in folds if fold.group is not None])
