"""Thresholds chosen on one half of the events and scored on the other."""

from collections.abc import Mapping, Sequence

import numpy as np

from fredi_jax._base.cluster import map_shared
from fredi_jax._search.evaluate import evaluation
from fredi_jax._search.problem import Problem
from fredi_jax._search.question.conditions import Conditions
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._output.section import Column, Table
from fredi_jax.experiments._rules.halves import Halves, random_halves
from fredi_jax.experiments._s1.points import point_at

BUDGETS = (0.1, 0.3, 0.5)
METHODS = {
    "in-sample": Limits(),
    "guarded": Limits(confidence=0.95),
    "guarded, overflow limited": Limits(confidence=0.95, max_overflow=0.05),
}
NOTE = (
    "The paper scores thresholds on the events that chose them. The held-out tables split the "
    "events at random into halves that keep each group whole, choose on one, and treat the other "
    "as the next period. Beside the other rules, dual and single search quantiles. An "
    "overshoot is a period whose load exceeds the budget. “Guarded” is --confidence 0.95, which "
    "bounds the true rate, so a period can still overshoot by chance; “overflow limited” adds "
    "--max-overflow 0.05."
)
_COLUMNS = (
    Column("backbone", "Backbone"),
    Column("budget", "Budget", "g"),
    Column("method", "Thresholds"),
    Column("splits", "Splits with a pair", "d"),
    Column("chosen_tpr", "TPR, choosing half", ".3f"),
    Column("tpr", "TPR, held out", ".3f"),
    Column("load", "Load, held out", ".3f"),
    Column("overshoots", "Overshoots", ".0%"),
)


def _one_split(
    traces: Traces, halves: Halves, budgets: Sequence[float], grid: Grid, prevalence: float | None
) -> list[tuple[float, str, list[float]]]:
    """The figures of the last four columns, for each budget and method that has a pair."""
    choosing, held_out = map(traces.take, halves)
    conditions = Conditions.checked(np.array([choosing.events]), prevalence=prevalence)
    outcomes = []
    for method, limits in METHODS.items():
        problem = Problem(choosing, Space.checked(grid, "dual", "auto"), limits, conditions)
        if limits.max_overflow is not None and any(problem.cameras.values()):
            continue  # these sequences hold no real periods to judge it by
        curve = problem.solve()[0]
        for budget in budgets:
            if (point := point_at(curve, budget)).found:
                scored = evaluation(held_out, point)
                figures = [point.tpr, scored.tpr, scored.load, scored.load > budget]
                outcomes.append((budget, method, figures))
    return outcomes


def table(
    traces: Mapping[str, Traces],
    splits: int,
    seed: int,
    budgets: Sequence[float],
    grid: Grid,
    prevalence: float | None,
) -> Table:
    """Means over `splits` random halvings, which all methods share."""
    jobs = [(name, x) for name, one in traces.items() for x in random_halves(one, seed, splits)]
    results = map_shared(
        lambda job: _one_split(traces[job[0]], job[1], budgets, grid, prevalence),
        jobs,
        "S1 held out",
    )
    figures: dict[tuple, list] = {(n, b, m): [] for n in traces for b in budgets for m in METHODS}
    for (name, _), outcomes in zip(jobs, results, strict=True):
        for budget, method, own in outcomes:
            figures[name, budget, method].append(own)
    rows = []
    for case, found in figures.items():
        cells = *case, len(found), *map(np.mean, zip(*found, strict=True))
        rows.append({column.key: cell for column, cell in zip(_COLUMNS, cells, strict=False)})
    caption = f"S1 on held-out events: means over {splits} splits."
    return Table("s1_held_out", caption, _COLUMNS, rows)
