"""What a grid costs: how much more a finer search finds. It is worked out only when asked for."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._search.question import batches
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.spans import Spans

if TYPE_CHECKING:
    from fredi_jax._search.results.curve import Frontier

GRID_TOLERANCE = 0.01
GRID_REMEDY = 'Search with --grid quantiles (grid="quantiles") or with --exact (step=None).'
_EXACT_REMEDY = "Search with --exact (step=None)."
_NOTABLE = GRID_TOLERANCE + 1e-9
_EXACT, _QUANTILES = Grid("exact"), Grid("quantiles")
# Past these, quantiles stand in for the exact search, which is quadratic and takes UEs one by one.
_MOST_EXACT_EVENTS, _MOST_EXACT_UES = 5000, 8
_CELLS = 512  # along each side of the plane, in the bound that spares most exact searches
_OBJECTIVES = {"tpr": "TPR", "f1": "F1", "saving": "saving", "load": "offloads"}

Capacities = Int[np.ndarray, "ue n"]


def losses(
    curves: "Frontier", ues: np.ndarray, capacities: Capacities
) -> Float[np.ndarray, "ue n"]:
    """The utility that a finer grid adds at these capacities, or 0 where that is not notable."""
    distinct, grid, lost = np.unique(ues), curves._problem.space.grid, np.zeros(capacities.shape)
    if grid == _EXACT:
        return lost
    if len(distinct) > _MOST_EXACT_UES:
        return lost if grid == _QUANTILES else _gains(curves, ues, capacities, _QUANTILES)
    for ue in distinct:
        curve, own = curves._of(ue), ues == ue
        # The guarantee tests only some hundred thresholds, so its exact search is never slow.
        guarded = curve._problem.limits.confidence is not None
        finer = _EXACT if guarded or curve.events <= _MOST_EXACT_EVENTS else _QUANTILES
        if finer != grid and (guarded or _may_lose(curve, capacities[own].ravel())):
            lost[own] = _gains(curve, ues[own], capacities[own], finer)
    return lost


def warning(curve: "Frontier", capacity: int, lost: float) -> str:
    """What to tell of a notable loss at one UE's capacity."""
    advice = remedy(curve, {capacity: lost})
    return f"{costs(curve)}: {lost:.3f} at a capacity of {capacity:,}. {advice}"


def costs(curves: "Frontier") -> str:
    """The start of a warning, such as "The grid of step 0.0025 costs TPR"."""
    words, objective = curves._problem.space.grid.words, curves._problem.limits.objective
    return f"{words[0].upper()}{words[1:]} costs {_OBJECTIVES[objective]}"


def remedy(curve: "Frontier", lost: dict[int, float]) -> str:
    """The options that win back what one UE has `lost` at some capacities."""
    if curve._problem.space.grid == _QUANTILES:
        return _EXACT_REMEDY
    won = _gains(curve, curve._ue[None], np.array([list(lost)]), _QUANTILES, least=0)
    return _EXACT_REMEDY if (list(lost.values()) - won > _NOTABLE).any() else GRID_REMEDY


def _gains(
    curves: "Frontier", ues: np.ndarray, capacities: Capacities, grid: Grid, least: float = _NOTABLE
) -> np.ndarray:
    """What the search on this `grid` adds to the utility, where that is more than the `least`."""
    problem, (distinct, row) = curves._problem, np.unique(ues, return_inverse=True)
    finer = problem.again(distinct, grid)
    at = row[:, None], np.minimum(capacities, finer.tp.shape[1] - 1)
    own = curves.utility[ues[:, None], capacities] if curves.tp.ndim > 1 else curves.utility[at[1]]
    if problem.limits.confidence is not None and (finer.utility[at] - own > least).any():
        # Two guarded searches also differ by chance. The grid is to blame only for what its best
        # pair lacks without any guarantee, at the load of the finer one's.
        plain = problem.again(distinct, limits=replace(problem.limits, confidence=None))
        needed = -whole(-finer.offloaded[at]) if problem.limits.max_overflow is None else at[1]
        own = np.maximum(own, plain.utility[at[0], needed])
    gain = finer.utility[at] - own
    return np.where(gain > least, gain, 0)


def _may_lose(curve: "Frontier", capacities: np.ndarray) -> bool:
    """False if no pair at all has notably more TPR within the loads that these capacities allow."""
    problem, ue = curve._problem, int(curve._ue)
    if problem.limits.objective != "tpr":
        return True
    if (key := ("most_tp", ue)) not in problem.remembered:
        traces = batches.of_ue(problem.traces, ue)
        problem.remembered[key] = _most_tp(traces._values, traces.labels)
    fp, tp = problem.remembered[key]
    rates = problem.limits.max_rates(curve.period, capacities, ue not in problem.cameras)
    normal, critical = curve._weights.astype(float)
    fitting = (rates[:, None] * curve._total - normal * fp) / critical
    most = np.minimum(tp, fitting).max(1) / curve.positives
    return bool((most - curve.tpr[capacities] > _NOTABLE).any())


def _most_tp(values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising counts of false positives, and a bound on the true positives of any pair with so many.

    Higher thresholds offload less. So no pair within a cell of the plane has more true positives
    than its lowest corner, or fewer false positives than its highest. The cells end where a
    critical event is lost, so with few of those the bound is exact.
    """
    critical, normal = (values[labels == label].astype(float) for label in (1, 0))
    lowest, highest = (f.accumulate(critical, axis=1) for f in (np.minimum, np.maximum))
    lows, highs = (_at_most(x[critical == highest], _CELLS) for x in (lowest, highest))

    def offloaded(events: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
        sample, weights = np.zeros(len(events), int), np.ones((1, len(events)))
        return Spans.of(events, lows, highs).offloaded(sample, 1, weights).ravel()

    tp = offloaded(critical, lows[:-1], np.nextafter(highs[:-1], np.inf))
    fp = offloaded(normal, np.nextafter(lows[1:], -np.inf), highs[1:])
    most = np.zeros(len(labels))
    np.maximum.at(most, fp.astype(int), tp)
    rises = np.flatnonzero(np.diff(np.maximum.accumulate(most), prepend=-1))
    return rises, most[rises]


def _at_most(scores: np.ndarray, count: int) -> np.ndarray:
    """So many quantiles of the distinct `scores`, between −∞ and ∞."""
    distinct = np.unique(scores)
    kept = distinct[np.linspace(0, len(distinct) - 1, count).astype(int)]
    return np.union1d(kept, [-np.inf, np.inf])
