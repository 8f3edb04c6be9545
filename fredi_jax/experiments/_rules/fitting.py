"""Fit an exit rule to each budget on one half of the events, and apply it to the other."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._base.errors import InputError
from fredi_jax._search.problem import Problem
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.rule import decide
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._entrants import parameters_of, raised_in
from fredi_jax.experiments._rules import stopping
from fredi_jax.experiments._rules.halves import Halves

_BATCH_SCORES = 2**24  # of the halves that are searched at once
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Task:
    """What every rule is fitted to: the highest TPR within each budget, and a least saving."""

    traces: Traces
    splits: Sequence[Halves]
    budgets: Sequence[float]
    grid: Grid
    prevalence: float | None
    min_saving: float | None

    @cached_property
    def margins(self) -> stopping.Margins:
        """Those of the traces."""
        return self.traces.margins

    def weights(self, events: np.ndarray) -> Float[np.ndarray, " event"]:
        """The share of the load and of the computation that each of some events stands for."""
        labels = self.traces.labels[events]
        if self.prevalence is None:
            return np.full(len(labels), 1 / len(labels))
        return (np.array([1 - self.prevalence, self.prevalence]) / np.bincount(labels))[labels]

    def saving(self, events: np.ndarray, exits: Int[np.ndarray, "... event"]) -> np.ndarray:
        """The saving on some events, if they stop at these exits."""
        return 1 - self.traces.macs[exits] @ self.weights(events) / self.traces.full_macs


class Decided(NamedTuple):
    """What a rule does with the held-out events at each budget, if it was `found` to fit that."""

    found: Bool[np.ndarray, " budget"]
    offloaded: Bool[np.ndarray, "budget event"]
    exits: Int[np.ndarray, "budget event"]

    @classmethod
    def nothing(cls, budgets: int, events: int) -> "Decided":
        """To be filled in where a fit is found."""
        shape = budgets, events
        return cls(np.zeros(budgets, bool), np.zeros(shape, bool), np.zeros(shape, np.int64))


Rule = Callable[[Task], Iterator[Decided]]  # with an entry for each split


def _thresholds(policy: str, task: Task) -> Iterator[Decided]:
    """The paper's rule, with the halves as the UEs of a batch search."""
    traces, limits = task.traces, Limits.checked(min_saving=task.min_saving)
    space, as_margins = Space.checked(task.grid, policy, "auto"), traces._form == "margins"
    size = max(2 * _BATCH_SCORES // (traces.events * traces.exits), 1)
    for start in range(0, len(task.splits), size):
        splits = task.splits[start : start + size]
        events = np.array([len(split.fitting) for split in splits])
        conditions = Conditions.checked(events, prevalence=task.prevalence)
        halves = [traces.take(split.fitting) for split in splits]
        pairs = Problem(halves, space, limits, conditions).solve().table(task.budgets)
        form = "margin" if as_margins else "alpha"
        low, high = (pairs[f"{form}_{side}"].reshape(len(splits), -1) for side in ("low", "high"))
        for split, lows, highs in zip(splits, low, high, strict=True):
            held_out = traces.take(split.held_out)
            decided = Decided.nothing(len(lows), held_out.events)
            decided.found[:] = ~np.isnan(lows)
            for budget in np.flatnonzero(decided.found):
                decisions = decide(held_out, lows[budget], highs[budget], margins=as_margins)
                decided.offloaded[budget], decided.exits[budget] = decisions
            yield decided


def _patience(task: Task) -> Iterator[Decided]:
    exits = stopping.by_patience(task.margins)
    return (_best_setting(task, split, exits) for split in task.splits)


def _per_exit(task: Task) -> Iterator[Decided]:
    for split in task.splits:
        exits = stopping.by_confidence_at_each_exit(task.margins, split.fitting)
        yield _best_setting(task, split, exits)


RULES: dict[str, Rule] = {
    "dual": partial(_thresholds, "dual"),
    "single": partial(_thresholds, "single"),
    "patience": _patience,
    "per-exit": _per_exit,
}


def _best_setting(
    task: Task, split: Halves, exits: stopping.Exits, critical: np.ndarray | None = None
) -> Decided:
    """The setting with the highest TPR on the fitting half, then the least load and computation.

    Unless a setting says which events are `critical`, those are whose margin at their exit lies
    above a cut, and every cut competes.
    """
    fitting, held_out = split
    values = task.margins[np.arange(task.traces.events), exits] if critical is None else critical
    order = np.argsort(-values[:, fitting].astype(np.float64), axis=1)
    ranked = np.take_along_axis(values[:, fitting], order, axis=1)

    # Cut k offloads the k highest, and lies at the value of the next.
    labels, before = task.traces.labels[fitting], [(0, 0), (1, 0)]
    tp = np.pad(labels[order].cumsum(1), before)
    fp, weights = np.arange(len(fitting) + 1) - tp, task.weights(fitting)
    load = fp * weights[labels.argmin()] + tp * weights[labels.argmax()]
    cuts = np.pad(ranked.astype(np.float64), [(0, 0), (0, 1)], constant_values=-np.inf)
    possible = np.pad(cuts[:, :-1] > cuts[:, 1:], before, constant_values=True)
    if critical is not None:
        possible = np.arange(len(fitting) + 1) == ranked.sum(1, keepdims=True)
        cuts[:] = 0
    saving = task.saving(fitting, exits[:, fitting])
    if task.min_saving is not None:
        possible &= saving[:, None] >= task.min_saving - _ROUNDING

    decided = Decided.nothing(len(task.budgets), len(held_out))
    merit = tp * (len(fitting) + 1) - fp
    for index, budget in enumerate(task.budgets):
        allowed = possible & (load <= whole(budget * len(fitting)) / len(fitting) + _ROUNDING)
        if allowed.any():
            tied = allowed & (merit == merit[allowed].max())
            setting = np.where(tied.any(1), saving, -np.inf).argmax()
            decided.found[index], decided.exits[index] = True, exits[setting, held_out]
            cut = cuts[setting, tied[setting].argmax()]
            decided.offloaded[index] = values[setting, held_out] > cut
    return decided


def users_rule(name: str, function: Callable[..., Any]) -> Rule:
    """From a function of the scores, and of the fitting half if it has a second parameter."""
    parameters = parameters_of(function).values()
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    fits = sum(x.kind in kinds and x.default is x.empty for x in parameters) > 1

    def call(traces: Traces, *fitting: Traces) -> tuple[np.ndarray, np.ndarray | None]:
        try:
            answer = function(traces.scores.copy(), *fitting)
        except (Exception, SystemExit) as error:
            raise InputError(f"The rule {name} raised {raised_in(function, error)}") from error
        return _checked(name, answer, traces)

    def rule(task: Task) -> Iterator[Decided]:
        fixed = None if fits else call(task.traces)
        for split in task.splits:
            answer = fixed or call(task.traces, task.traces.take(split.fitting))
            yield _best_setting(task, split, *answer)

    return rule


def _checked(name: str, answer: Any, traces: Traces) -> tuple[np.ndarray, np.ndarray | None]:
    """A user's exits [setting, event], and which events are critical if the rule says so."""
    decides = isinstance(answer, tuple) and len(answer) == 2
    wanted = (
        f"The rule {name} must return each event's exit, a whole number from 0 to "
        f"{traces.exits - 1}, as [{traces.events}] or [setting, {traces.events}]; or a tuple of "
        "booleans for the critical events and those exits."
    )
    try:
        *critical, exits = np.broadcast_arrays(*map(np.atleast_2d, answer if decides else [answer]))
    except ValueError:
        raise InputError(f"{wanted} Its arrays differ in shape.") from None
    if exits.dtype.kind not in "iu" or exits.shape[1:] != (traces.events,) or not exits.size:
        raise InputError(f"{wanted} Its exits are {exits.dtype} of shape {list(exits.shape)}.")
    if exits.min() < 0 or exits.max() >= traces.exits:
        raise InputError(f"{wanted} Its exits run from {exits.min()} to {exits.max()}.")
    if critical and critical[0].dtype != bool:
        raise InputError(f"{wanted} Its first array is {critical[0].dtype}.")
    return exits, critical[0] if critical else None
