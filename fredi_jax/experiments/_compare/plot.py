"""The figure of a comparison: one measure over the varied parameter, a line for each method."""

import itertools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from fredi_jax.experiments._compare.summary import heading, label
from fredi_jax.experiments._output.statistics import Row, plot_means

# Lines differ in more than colour, for print and for the colour-blind.
_MARKERS = "osD^v<>PX*"
_DASHES = ("-", "--", "-.", ":")
_LINES = {"markerfacecolor": "none", "markersize": 4.5, "linewidth": 1.1, "elinewidth": 0.7}
_PANELS_IN_A_ROW = 2
_MOST_TICKS = 8
_LOG_BEYOND = 30  # the ratio of the largest to the smallest value


def size(varied: Mapping[str, Sequence[Any]]) -> tuple[float, float]:
    """In inches. A single panel fills one column of a paper with two."""
    down, across = _grid(len(_panels(varied)[1]))
    return 3.5 * across, 0.5 + 2.4 * down


def draw(
    rows: Sequence[Row],
    varied: Mapping[str, Sequence[Any]],
    measure: str,
    title: str,
    figure: Figure,
) -> None:
    """The first parameter that takes several values is the x axis; the others get panels."""
    x, panels = _panels(varied)
    methods = list(dict.fromkeys(row["method"] for row in rows))
    grid = figure.subplots(*_grid(len(panels)), squeeze=False, sharey=True)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    for axes, panel in zip(grid.flat, panels, strict=False):
        here = [row for row in rows if all(row[key] is value for key, value in panel.items())]
        places = _x_axis(axes, x, varied[x]) if x else None
        for index, method in enumerate(methods):
            own = [row for row in here if row["method"] == method]
            _line(axes, np.array([index]) if places is None else places, own, measure, index)
        if places is None:
            axes.set(xticks=[], xlim=(-0.5, len(methods) - 0.5))
        words = (f"{heading(key)}: {label(value)}" for key, value in panel.items())
        axes.set_title(", ".join(words), fontsize="medium")
        axes.grid(alpha=0.25)
        if measure == "infeasible":
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        if measure == "seconds":
            axes.set_yscale("log")
            _plain_ticks(axes.yaxis)
    for axes in grid[:, 0]:
        axes.set_ylabel(title)

    lost = {row["method"] for row in rows if np.isinf(row[measure])}
    figure.legend(
        grid[0, 0].containers,
        [method + "*" * (method in lost) for method in methods],
        loc="outside upper center",
        ncols=2 * grid.shape[1],
        fontsize="small",
    )
    if lost:
        figure.supxlabel("* Not drawn where a draw makes the mean infinite.", fontsize="x-small")


def _panels(varied: Mapping[str, Sequence[Any]]) -> tuple[str | None, list[dict[str, Any]]]:
    x, *others = [key for key, values in varied.items() if len(values) > 1] or [""]
    combinations = itertools.product(*(varied[key] for key in others))
    return x or None, [dict(zip(others, values, strict=True)) for values in combinations]


def _grid(panels: int) -> tuple[int, int]:
    return -(-panels // _PANELS_IN_A_ROW), min(panels, _PANELS_IN_A_ROW)


def _x_axis(axes: Axes, name: str, values: Sequence[Any]) -> np.ndarray:
    """Label the axis, and return where each value stands on it."""
    numeric = all(isinstance(x, numbers.Real) and np.isfinite(float(x)) for x in values)
    places = np.array(values, float) if numeric else np.arange(len(values))
    if places.min() > 0 and places.max() > _LOG_BEYOND * places.min():
        axes.set_xscale("log")
        _plain_ticks(axes.xaxis)
    if len(values) <= _MOST_TICKS or not numeric:
        axes.set_xticks(places, list(map(label, values)))
    axes.set_xlabel(heading(name))
    return places


def _plain_ticks(axis: Axis) -> None:
    """Numbers on a logarithmic axis, whose own labels would need the mathematics that is off."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _line(axes: Axes, places: np.ndarray, rows: Sequence[Row], measure: str, index: int) -> None:
    placed = [rows[at] | {"place": places[at]} for at in np.argsort(places)]
    marker, dashes = _MARKERS[index % len(_MARKERS)], _DASHES[index % len(_DASHES)]
    own = {"color": f"C{index}", "marker": marker, "linestyle": dashes}
    plot_means(axes, placed, "place", measure, **own, **_LINES)
