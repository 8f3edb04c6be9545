"""TPR and load over the threshold plane."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from scipy.special import expit, logit

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax._search.results.curve import Point
from fredi_jax._search.sweep import sweep
from fredi_jax._traces.traces import Traces

_STEP = 0.0025
_EDGE = 7.0  # in margins: just past the grid's last inner threshold
_TICKS = (0, 0.01, 0.1, 0.5, 0.9, 0.99, 1)


def _position(probability: np.ndarray) -> np.ndarray:
    """A logit scale, because useful thresholds crowd near 0 and 1."""
    return logit(np.clip(probability, expit(-_EDGE), expit(_EDGE)))


def plot_plane(traces: Traces, points: Sequence[Point], path: PathLike, title: str = "") -> None:
    """Draw the TPR and the load of every pair to `path`, with `points` marked by their capacity."""
    table = sweep(traces, _STEP)
    axis = _position(np.unique(table.alpha_low))
    with drawing(path, size=(9.5, 4.6)) as figure:
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for panel, name, values in zip(
            panels, ("TPR", "Load"), (table.tpr, table.load), strict=True
        ):
            plane = np.full((len(axis),) * 2, np.nan)
            plane[np.triu_indices(len(axis))] = values
            mesh = panel.pcolormesh(axis, axis, plane.T, vmin=0, vmax=1, rasterized=True)
            panel.set(title=name, xlabel="lower threshold", aspect="equal")
            for set_ticks in (panel.set_xticks, panel.set_yticks):
                set_ticks(_position(np.array(_TICKS)), [f"{tick:g}" for tick in _TICKS])
            _mark(panel, points)
        panels[0].set_ylabel("upper threshold")
        figure.colorbar(mesh, ax=panels, shrink=0.8, label="share of events")
        figure.suptitle(title)


def _mark(panel: Axes, points: Sequence[Point]) -> None:
    """Number the points, and list their capacities in the empty half of the plane."""
    capacities: dict[tuple, list[int]] = {}
    for point in points:
        if point.found:
            capacities.setdefault((point.alpha_low, point.alpha_high), []).append(point.capacity)
    badge = {"boxstyle": "circle,pad=0.2", "facecolor": "white", "edgecolor": "black"}
    lines = ["capacity"]
    for number, (pair, shared) in enumerate(capacities.items(), 1):
        x, y = _position(np.array(pair))
        panel.text(x, y, str(number), ha="center", va="center", size=7, bbox=badge)
        lines.append(f"{number}: {shared[0]}" + (f"–{shared[-1]}" if len(shared) > 1 else ""))
    if 1 < len(lines) <= 15:
        panel.text(0.76, 0.03, "\n".join(lines), transform=panel.transAxes, size=8)
