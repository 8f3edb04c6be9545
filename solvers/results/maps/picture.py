"""The map as a Matplotlib picture."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax.solvers.results.maps.features import Features
from fredi_jax.solvers.results.plot import short_label

_MOST_LABELS = 30


def write(features: Features, path: PathLike | None) -> Figure:
    ues, servers = features.flat(features.ue_places), features.flat(features.server_places)
    (width, height), near = np.ptp(features.frame, 0), features.in_frame(features.server_places)
    area = float(np.clip(12_000 / len(ues), 3, 36))  # of a mark, in square points
    linked, unserved = features.home >= 0, features.unserved
    with drawing(path, size=(9, float(np.clip(6.4 * height / width, 3, 8)) + 1.3)) as figure:
        axes = figure.subplots()
        axes.set(aspect="equal", xlim=features.frame[:, 0], ylim=features.frame[:, 1])
        lines = np.stack([ues[linked], servers[features.home[linked]]], axis=1)
        axes.add_collection(LineCollection(list(lines), colors="0.6", linewidths=0.4, zorder=1))

        def mark(places: np.ndarray, size: float, label: str, **style: Any) -> PathCollection:
            return axes.scatter(places[:, 0], places[:, 1], s=size, label=label, **style)

        if linked.any():
            (low, high), quality = features.colour_range, features.quality[~unserved]
            marks = mark(ues[~unserved], area, "UE", c=quality, vmin=low, vmax=high, lw=0)
            figure.colorbar(marks, label=f"{features.measure} of a UE", shrink=0.8, pad=0.02)
        else:
            mark(ues[~unserved], area, "UE", c="0.6", lw=0)
        style = {"marker": "^", "cmap": "Oranges", "edgecolors": "black", "linewidths": 0.6}
        style |= {"c": features.load[near], "vmin": 0, "vmax": 1, "zorder": 3}
        marks = mark(servers[near], 4 * area, "server", **style)
        if linked.any():
            figure.colorbar(marks, label="load of a server", shrink=0.8, pad=0.02)
        ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "red", "linewidths": 0.9}
        cross: dict[str, Any] = {"c": "red", "marker": "x"}
        for (title, mask), own in zip(features.faults, (ring, cross), strict=True):
            if mask.any():
                mark(ues[mask], 2 * area + 10, title, zorder=4, **own)
        if (listening := features.in_frame(features.eavesdropper_places)).any():
            listeners = features.flat(features.eavesdropper_places)[listening]
            mark(listeners, 3 * area, "eavesdropper", c="black", marker="*")
        for places, details in (
            (features.server_places, features.servers),
            (features.ue_places, features.ues),
        ):
            shown, flat = np.flatnonzero(features.in_frame(places)), features.flat(places)
            for at in shown if len(shown) <= _MOST_LABELS else ():
                name = short_label(details[at]["name"])
                axes.annotate(name, flat[at], (5, 4), textcoords="offset points", fontsize=7)
        east, north = features.axis_titles
        axes.set(title="\n".join(features.heading), xlabel=east, ylabel=north)
        figure.legend(loc="outside lower center", ncols=5)
    return figure
