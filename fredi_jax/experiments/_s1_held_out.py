"""Thresholds chosen on one half of the events and scored on the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fredi_jax._base.cluster import map_shared
from fredi_jax._search.evaluate import evaluate
from fredi_jax._search.frontier import frontier
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._section import Column, Table

BUDGETS = (0.1, 0.3, 0.5)
METHODS: dict[str, dict[str, Any]] = {
    "in-sample": {},
    "guarded": {"confidence": 0.95},
    "guarded, overflow limited": {"confidence": 0.95, "max_overflow": 0.05},
}
NOTE = (
    "The paper scores thresholds on the events that chose them. The held-out table splits the "
    "events at random into halves, chooses on one, and treats the other as the next period. An "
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


def halves(traces: Traces, seed: list[int]) -> list[Traces]:
    """Random halves of the events, or none if one of them would lack a class."""
    parts = np.array_split(np.random.default_rng(seed).permutation(traces.events), 2)
    if any(np.ptp(traces.labels[part]) == 0 for part in parts):
        return []
    return [traces.take(part) for part in parts]


def _one_split(traces: Traces, seed: list[int]) -> list[dict[str, Any]]:
    if not (parts := halves(traces, seed)):
        return []
    choosing, held_out = parts
    outcomes = []
    for method, options in METHODS.items():
        curve = frontier(choosing, **options)
        for budget in BUDGETS:
            if (point := curve.at(budget=budget)).found:
                scored = evaluate(held_out, point)
                figures = [point.tpr, scored.tpr, scored.load, scored.load > budget]
                outcomes.append({"method": method, "budget": budget, "figures": figures})
    return outcomes


def table(traces: Mapping[str, Traces], splits: int, seed: int) -> Table:
    """Means over `splits` random halvings, which all methods share."""
    jobs = [(name, split) for name in traces for split in range(splits)]
    results = map_shared(
        lambda job: _one_split(traces[job[0]], [seed, job[1]]), jobs, "S1 held out"
    )
    figures: dict[tuple, list] = {(n, b, m): [] for n in traces for b in BUDGETS for m in METHODS}
    for (name, _), outcomes in zip(jobs, results, strict=True):
        for outcome in outcomes:
            figures[name, outcome["budget"], outcome["method"]].append(outcome["figures"])
    rows = [
        dict(
            zip(
                (c.key for c in _COLUMNS),
                (*key, len(found), *map(np.mean, zip(*found, strict=True))),
                strict=False,
            )
        )
        for key, found in figures.items()
    ]
    return Table(
        "s1_held_out", f"S1 on held-out events: means over {splits} splits.", _COLUMNS, rows
    )
