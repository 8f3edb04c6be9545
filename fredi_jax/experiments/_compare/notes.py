"""What a reader of a comparison must know beside its figures."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from fredi_jax._base.text import counted
from fredi_jax._search.results.grid_loss import GRID_REMEDY, GRID_TOLERANCE
from fredi_jax.experiments._compare.summary import label
from fredi_jax.experiments._compare.sweep import Sweep
from fredi_jax.experiments._compare.trials import Trials
from fredi_jax.experiments._output.statistics import Row
from fredi_jax.solvers._defaults import DEFAULT_GAP


def warnings(sweep: Sweep, trials: Trials, results: Sequence[Row]) -> Iterator[str]:
    """What went wrong. `results` has a row for each seed, point and method."""
    networks = counted(len(trials.seeds) * len(sweep.points), "network")
    if trials.interrupted:
        yield f"Stopped early: these results are of {counted(len(trials.seeds), 'draw')}."
    if impossible := sum(not row["possible"] for row in results) // len(trials.methods):
        yield (
            f"In {impossible} of {networks} no plan exists. They count as infeasible for all "
            "methods, and are left out of the means. --admit would serve some of their UEs."
        )
    failures = [row for row in results if row["failure"] and row["possible"]]
    for method, count in Counter(row["method"] for row in failures).items():
        first = next(row for row in failures if row["method"] == method)
        place = ", ".join(f"{key} {label(first[key])}" for key in ("seed", *sweep.varied))
        yield f"{method} failed in {count} of {networks}, first at {place}: {first['failure']}"
    blind = [row["method"] for row in results if np.isinf(row["objective"]) and not row["failure"]]
    for method, count in Counter(blind).items():
        yield (
            f"{method} left a UE with no detection in {count} of {networks}, which makes its "
            "objective −∞."
        )
    lost = np.nan_to_num(trials.values(trials.methods[0], "grid_loss")).max()
    if lost > GRID_TOLERANCE:
        yield f"In the first draw the grid costs {lost:.3f} of mean utility. {GRID_REMEDY}"
    for name in _without_effect(sweep, trials):
        yield f"Varying {name} changed no result."


def _without_effect(sweep: Sweep, trials: Trials) -> list[str]:
    keys = ("objective", "mean_utility")
    found = np.stack([trials.values(x, key) for x in trials.methods for key in keys], axis=-1)
    found = found.reshape(*map(len, sweep.varied.values()), -1)
    return [
        name
        for axis, name in enumerate(sweep.varied)
        if found.shape[axis] > 1 and (found == found.take([0], axis)).all()
    ]


def remarks(sweep: Sweep, trials: Trials) -> Iterator[str]:
    """What the draws are, and what the gaps are measured to."""
    yield sweep.describe(trials.seeds[0])
    least = np.fmin.reduce([trials.values(method, "gap") for method in trials.methods])
    if (least[np.isfinite(least)] > sweep.fixed.get("gap", DEFAULT_GAP)).any():
        guarded = "confidence" in sweep.fixed | sweep.varied
        yield (
            "In some networks no method reached the bound, so a gap may overstate the distance to "
            "the optimum. "
        ) + ("Under a confidence none can be proven." if guarded else "The method joint proves it.")
    served = np.array([trials.values(method, "served") for method in trials.methods])
    if ((served > 0) & (served < 1)).any():
        yield "The objective is over the served UEs. In the other means a refused UE counts as 0."
