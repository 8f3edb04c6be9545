"""TPR and load over the threshold plane."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import logit

from fredi_jax._base.decimals import complement
from fredi_jax._base.errors import InputError
from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax._search.question import axis as axes
from fredi_jax._search.question.batches import is_one_ue
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.results.point import Point
from fredi_jax._search.sweep import sweep
from fredi_jax._traces.traces import Traces

_TICKS = np.array([0, 0.01, 0.1, 0.5, 0.9, 0.99, 1])
_WIDEST_TICKED = 8.0  # in margins; further out, those ticks would run into each other
_MOST_THRESHOLDS = 1001  # more than a picture has pixels for


def plot_plane(
    traces: Traces, points: Sequence[Point] | Point, path: PathLike | None = None, title: str = ""
) -> Figure:
    """Draw the TPR and the load of every threshold pair, and mark the chosen ones.

    The plane has the grid and the prevalence of the search that the first point came from. That of
    an exact search is drawn on quantiles.

    Args:
        traces: one UE's events.
        points: from `Frontier.at`. They are numbered, and listed with their capacities.
        path: a .png, .pdf or .svg file to save the figure to.
        title: goes above both panels.

    Returns:
        The figure.

    Examples:
        >>> import fredi_jax as fj
        >>> traces = fj.Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
        >>> point = fj.frontier(traces, step=0.1, prevalence=0.02).at(1)
        >>> fj.plot_plane(traces, point).axes[1].get_title()
        'Load, with 2% of events critical'
    """
    points = [points] if isinstance(points, Point) else points
    if (
        not is_one_ue(traces)
        or not isinstance(points, Sequence)
        or not all(isinstance(x, Point) for x in points)
    ):
        raise InputError("plot_plane takes the Traces of one UE, and points from Frontier.at.")
    prevalence = points[0].prevalence if points and points[0]._reweighted else None
    table = sweep(traces, grid=_drawn_grid(points), prevalence=prevalence)
    margins = table.margin_high[: math.isqrt(2 * len(table.tp))]  # the pairs of the first α_l

    # A logit scale, because useful thresholds crowd near 0 and 1. Those two lie just outside.
    inner = margins[np.isfinite(margins)]
    span = inner.min(initial=-1) - 1, inner.max(initial=1) + 1
    places = margins.clip(*span)
    edges = np.concatenate([places[:1] - 0.5, (places[:-1] + places[1:]) / 2, places[-1:] + 0.5])
    assumed = "" if prevalence is None else f", with {100 * prevalence:.3g}% of events critical"
    with drawing(path, size=(9.5, 4.6)) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for panel, name, values in zip(
            panels, ("TPR", f"Load{assumed}"), (table.tpr, table.load), strict=True
        ):
            plane = np.full((len(places),) * 2, np.nan)
            plane[np.triu_indices(len(places))] = values
            mesh = panel.pcolormesh(edges, edges, plane.T, vmin=0, vmax=1, rasterized=True)
            unit = _tick(panel, span)
            panel.set(title=name, xlabel=f"lower threshold{unit}", aspect="equal")
            if any(point._policy == "single" for point in points):
                reach = min(-span[0], span[1])
                panel.plot([-reach, 0], [reach, 0], "w--", lw=1)  # the pairs (1 − τ, τ)
            _mark(panel, points, span)
        panels[0].set_ylabel(f"upper threshold{unit}")
        figure.colorbar(mesh, ax=panels, shrink=0.8, label="share of events")
        figure.suptitle(title)
    return figure


def _drawn_grid(points: Sequence[Point]) -> Grid:
    """The first point's grid, thinned if it is too fine to see, with the points' own thresholds."""
    grid = points[0]._grid if points else Grid.checked()
    if grid.step is not None:
        thresholds = axes.evenly_spaced(grid.step).values
    elif grid.thresholds is not None:
        thresholds = np.unique(grid.thresholds)
    else:
        return Grid("quantiles")
    if points and points[0]._policy == "single":
        thresholds = np.union1d(thresholds, complement(thresholds))
    if len(thresholds) > _MOST_THRESHOLDS:  # evenly on the picture's scale
        inner = logit(thresholds[1:-1])
        kept = inner.searchsorted(np.linspace(inner[0], inner[-1], _MOST_THRESHOLDS))
        thresholds = thresholds[[0, *(kept + 1), -1]]
    chosen = [x for point in points for x in (point.alpha_low, point.alpha_high) if x is not None]
    return Grid.checked(grid=np.union1d(thresholds, chosen))


def _tick(panel: Axes, span: tuple[float, float]) -> str:
    """Label both axes with probabilities where these fit, and return the words for the unit."""
    if max(-span[0], span[1]) > _WIDEST_TICKED:
        return ", as a margin"
    margins = logit(_TICKS)
    shown = np.isinf(margins) | ((margins > span[0] + 0.9) & (margins < span[1] - 0.9))
    for set_ticks in (panel.set_xticks, panel.set_yticks):
        set_ticks(margins[shown].clip(*span), [f"{tick:g}" for tick in _TICKS[shown]])
    return ""


def _mark(panel: Axes, points: Sequence[Point], span: tuple[float, float]) -> None:
    """Number the points, and list their capacities in the empty half of the plane."""
    capacities: dict[tuple, list[int]] = {}
    for point in points:
        if point.found:
            capacities.setdefault((point.margin_low, point.margin_high), []).append(point.capacity)
    badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "black"}
    lines = ["capacity"]
    for number, (pair, shared) in enumerate(capacities.items(), 1):
        x, y = np.clip(pair, *span)
        panel.text(x, y, str(number), ha="center", va="center", size=7, bbox=badge)
        lines.append(f"{number}: {shared[0]}" + (f"–{shared[-1]}" if len(shared) > 1 else ""))
    if 1 < len(lines) <= 15:
        panel.text(0.76, 0.03, "\n".join(lines), transform=panel.transAxes, size=8)
