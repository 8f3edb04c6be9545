"""The map as a Matplotlib picture."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax.solvers.results.maps.features import Features
from fredi_jax.solvers.results.plot import short_label

_MOST_LABELS = 30


def write(features: Features, path: PathLike) -> None:
    ues, servers = features.flat(features.ue_places), features.flat(features.server_places)
    width, height = np.nanmax([*ues, *servers], axis=0) - np.nanmin([*ues, *servers], axis=0) + 1
    area = float(np.clip(12_000 / len(ues), 3, 36))  # of a mark, in square points
    linked, unserved = features.home >= 0, features.unserved
    with drawing(path, size=(9, float(np.clip(7 * height / width, 3, 8)) + 1.3)) as figure:
        axes = figure.subplots()
        axes.set_aspect("equal", adjustable="datalim")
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
        marks = mark(
            servers, 4 * area, "server", c=features.load, vmin=0, vmax=1, zorder=3, **style
        )
        if linked.any():
            figure.colorbar(marks, label="load of a server", shrink=0.8, pad=0.02)
        if unserved.any():
            label = f"{features.unserved_title} ({unserved.sum():,})"
            mark(ues[unserved], 2 * area + 10, label, c="red", marker="x", zorder=4)
        if len(listeners := features.flat(features.eavesdropper_places)):
            mark(listeners, 3 * area, "eavesdropper", c="black", marker="*")
        for places, details in ((servers, features.servers), (ues, features.ues)):
            for place, one in zip(places, details, strict=True):
                if len(details) <= _MOST_LABELS and not np.isnan(place).any():
                    name = short_label(one["name"])
                    axes.annotate(name, place, (5, 4), textcoords="offset points", fontsize=7)
        east, north = features.axis_titles
        axes.set(title=features.title, xlabel=east, ylabel=north)
        figure.legend(loc="outside lower center", ncols=4)
