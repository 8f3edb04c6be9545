"""`compare_rules`: exit rules against each other on held-out events."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.functions import find_function, names_function
from fredi_jax._base.progress import track
from fredi_jax._base.text import counted
from fredi_jax._search.question.batches import is_one_ue
from fredi_jax._search.question.capacity import check_share
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid, GridLike
from fredi_jax._search.question.limits import Limits
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._entrants import by_name
from fredi_jax.experiments._rules.comparison import MEASURES, RuleComparison
from fredi_jax.experiments._rules.fitting import RULES, Decided, Rule, Task, users_rule
from fredi_jax.experiments._rules.halves import check_draws, draws, random_halves

BUDGETS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6)

AnyRule = str | Callable[..., Any]

_log = logging.getLogger(__name__)


def compare_rules(
    traces: Traces | PathLike,
    rules: AnyRule | Sequence[AnyRule] | Mapping[str, AnyRule] = tuple(RULES),
    *,
    resamples: int = 200,
    budgets: Sequence[float] = BUDGETS,
    prevalence: float | None = None,
    min_saving: float | None = None,
    grid: GridLike = "quantiles",
    seed: int = 0,
) -> RuleComparison:
    """Fit exit rules on random halves of the events, and score them on the other halves.

    All rules get the same halves, which keep each group whole. Each takes its setting with the
    highest TPR whose load fits the budget, and of equals the one that computes least.

    Args:
        traces: one UE's traces, or a file or bundled set that `Traces.load` reads as it is.
        rules: "dual", "single", "patience", "per-exit", or your own; as a mapping, they take its
            names. Differences are taken to the first. Your function, or "FILE.py:NAME", takes the
            scores [event, exit] and returns the exit at which each event stops, as [event] or
            [setting, event]. If it has a second parameter, that gets the `Traces` of the fitting
            half. It may also return `(critical, exit)`, as `decide` does.
        resamples: how many times the events are halved.
        budgets: shares of the events that may be offloaded.
        prevalence: the share of critical events to assume; by default that of the traces.
        min_saving: the least share of the plain network's MACs that a setting must save.
        grid: the thresholds of "dual" and "single": "quantiles", "exact", or your own.
        seed: fixes the halves.

    Returns:
        Each rule's held-out TPR, load and saving at each budget, with paired intervals.

    Examples:
        >>> def at_the_second_exit(scores):
        ...     return np.ones(len(scores), int)
        >>> rules = ["patience", at_the_second_exit]
        >>> result = compare_rules("mobilenet_v2_chosen", rules, resamples=5, budgets=[0.3])
        >>> result.table()["rule"].tolist()
        ['patience', 'at_the_second_exit']
    """
    if isinstance(traces, str | os.PathLike):
        traces = Traces.load(traces)
    if not isinstance(traces, Traces) or not is_one_ue(traces):
        raise InputError("compare_rules takes the Traces of one UE, or a file with them.")
    check_draws("resamples", resamples, seed)
    thresholds = Grid.checked(grid=grid)
    task = checked_task(traces, resamples, seed, budgets, thresholds, prevalence, min_saving)
    if not task.splits:
        kind = "event" if traces.groups is None else "group"
        raise InputError(
            f"These {counted(draws(traces), kind)} cannot be halved with critical and normal "
            f"events on both sides. It takes at least two {kind}s of each class."
        )
    examples = f"{', '.join(RULES)}, or a function"
    named = by_name("rule", rules, examples, "Leave one out, or rename it.")
    result = compared(task, {name: _rule(name, x) for name, x in named.items()}, resamples)
    for warning in result.warnings:
        _log.warning(warning)
    return result


def checked_budgets(budgets: Sequence[float]) -> list[float]:
    """The distinct budgets, in ascending order."""
    if not np.size(budgets):
        raise InputError("Give at least one budget, such as 0.3.")
    return sorted({check_share("budget", share) for share in np.ravel(budgets)})


def checked_task(
    traces: Traces,
    resamples: int,
    seed: int,
    budgets: Sequence[float],
    grid: Grid,
    prevalence: float | None,
    min_saving: float | None = None,
) -> Task:
    """The task that these arguments ask for. It has no splits if the traces allow none."""
    own = Conditions.checked(
        np.array([traces.events]), prevalence=prevalence, grid_rows=grid.rows(1)
    )
    share = None if np.isnan(own.prevalence[0]) else float(own.prevalence[0])
    saving = Limits.checked(min_saving=min_saving).values.get("min_saving")
    splits = random_halves(traces, seed, resamples)
    return Task(traces, splits, checked_budgets(budgets), grid, share, saving)


def compared(task: Task, rules: Mapping[str, Rule], resamples: int) -> RuleComparison:
    """The result of `rules` on a task for which so many splits were drawn."""
    measured = {}
    for name, rule in rules.items():
        each = zip(track(task.splits, f"Rule {name}"), rule(task), strict=True)
        measured[name] = np.array([_measure(task, split.held_out, x) for split, x in each])
    return RuleComparison(task, measured, resamples)


def _measure(task: Task, events: np.ndarray, decided: Decided) -> list[np.ndarray]:
    """[measure, budget], in the order of `MEASURES`. A rule without a fit offloads nothing."""
    found, offloaded, exits = decided
    critical, load = task.traces.labels[events] == 1, offloaded @ task.weights(events)
    measures = {
        "found": found,
        "tpr": offloaded[:, critical].mean(1),
        "fpr": offloaded[:, ~critical].mean(1),
        "load": load,
        "saving": np.where(found, task.saving(events, exits), np.nan),
        "overshoots": load > np.array(task.budgets) + 1e-9,
    }
    return [measures[name] for name in MEASURES]


def _rule(name: str, given: Any) -> Rule:
    if isinstance(given, str) and names_function(given):
        given = find_function(given, "--rule", "mine.py:stop")
    if callable(given):
        return users_rule(name, given)
    check_choice("rule", given, RULES)
    return RULES[given]
