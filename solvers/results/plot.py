"""The picture of a result: who is served where, and each server's use."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from fredi_jax._base.errors import InputError
from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import printable
from fredi_jax.solvers.results.words import UTILITIES, headcount, verdict

if TYPE_CHECKING:
    from fredi_jax.solvers.results.result import Allocation

_MOST_LABELS = 40
_LONGEST_LABEL = 20


def draw(result: Any, path: PathLike | None) -> Figure:
    if not result.ue_names:
        raise InputError(f"There is nothing to draw, as the status is {result.status}.")
    metric = getattr(result, "metric", None)  # a plan has one
    with drawing(path, size=(8, 7.5 if metric else 5.5)) as figure:
        axes = figure.subplots(3 if metric else 2)
        order = np.argsort(_groups(result), kind="stable")
        _capacities(axes[0], result, order)
        if metric:
            _bars(axes[1], result, order, result.utility)
            axes[1].set(ylabel=UTILITIES[metric].removeprefix("the "), ylim=(0, 1.03))
        _servers(axes[-1], result)
        figure.suptitle(f"{verdict(result)}; {headcount(result)}")
    return figure


def _groups(result: Allocation) -> np.ndarray:
    """Each UE's server. The refused come after the last."""
    return np.where(result.served, result.association, len(result.server_names))


def short_label(name: str) -> str:
    """A name as plain text that fits beside a mark."""
    text = printable(name)
    return text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…"


def _ticks(axes: Axes, names: list[str], what: str) -> None:
    if len(names) > _MOST_LABELS:
        axes.set_xlabel(what)
        return
    labels = list(map(short_label, names))
    crowded = len(labels) * (max(map(len, labels)) + 2) > 100
    axes.set_xticks(range(len(names)), labels, rotation=90 * crowded)


def _bars(axes: Axes, result: Allocation, order: np.ndarray, heights: np.ndarray) -> None:
    """A bar for each UE, in its server's colour."""
    for server in np.unique(result.association[result.served]):
        places = np.flatnonzero(result.association[order] == server)
        own, colour = heights[order[places]], f"C{server % 10}"
        if len(order) <= _MOST_LABELS:
            axes.bar(places, own, color=colour)
        else:
            axes.stairs(own, np.append(places, places[-1] + 1) - 0.5, fill=True, color=colour)
    if refused := int((~result.served).sum()):
        axes.axvline(len(order) - refused - 0.5, color="0.45", linestyle=":", linewidth=1)
    _name_servers(axes, result)
    axes.set_xlim(-0.7, len(order) - 0.3)
    _ticks(axes, [result.ue_names[ue] for ue in order], "UEs, grouped by server")


def _name_servers(axes: Axes, result: Allocation) -> None:
    groups, counts = np.unique(_groups(result), return_counts=True)
    named = (groups == len(result.server_names)) | (len(groups) <= 11)
    if named.any():
        top = axes.secondary_xaxis("top")
        names = [short_label((*result.server_names, "refused")[group]) for group in groups[named]]
        top.set_xticks((counts.cumsum() - counts / 2 - 0.5)[named], names)
        top.tick_params(length=0)
        top.spines["top"].set_visible(False)


def _capacities(axes: Axes, result: Allocation, order: np.ndarray) -> None:
    _bars(axes, result, order, result.capacity)
    size = 7 if len(order) <= _MOST_LABELS else 1
    axes.plot(result.events[order], "_", color="0.45", markersize=size, label="all events")
    if hasattr(result, "offloaded"):
        axes.plot(result.offloaded[order], "k.", markersize=size, label="offloaded")
    axes.set(ylabel="capacity (events a period)", ylim=(0, None))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=7 / size)


def _servers(axes: Axes, result: Allocation) -> None:
    places = np.arange(len(result.server_names))
    axes.bar(places - 0.2, result.capacity_utilisation, 0.4, color="0.25", label="capacity")
    axes.bar(places + 0.2, result.bandwidth_utilisation, 0.4, color="0.7", label="bandwidth")
    _ticks(axes, list(result.server_names), "servers")
    most = max(1, result.capacity_utilisation.max(), result.bandwidth_utilisation.max())
    if most > 1.001:
        axes.axhline(1, color="C3", linewidth=1, label="limit")
    axes.set(ylabel="share in use", ylim=(0, 1.03 * most))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
