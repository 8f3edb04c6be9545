"""The map as one HTML page, drawn by Plotly, which is inside it."""

import html
import math
import textwrap
from typing import Any

import numpy as np
import plotly.graph_objects as go

from fredi_jax._base.files import PathLike, write_text
from fredi_jax._base.text import printable
from fredi_jax.solvers.results.maps.features import Details, Features


def write(features: Features, path: PathLike) -> None:
    ues, servers = features.flat(features.ue_places), features.flat(features.server_places)
    linked, unserved = features.home >= 0, features.unserved
    texts, size = np.array(list(map(_hover, features.ues))), 9 if len(ues) < 200 else 6
    # NaN lifts the pen between two links.
    lines = np.stack([ues, servers[features.home], np.full(ues.shape, np.nan)], 1)[linked]
    figure = go.Figure()

    def add(name: str, places: np.ndarray, **style: Any) -> None:
        if len(places):
            own = {"mode": "markers", "hoverinfo": "text"} | style
            figure.add_scatter(x=places[:, 0], y=places[:, 1], name=name, **own)

    def scale(values: np.ndarray, title: str, colours: str, ends: Any, y: float) -> dict[str, Any]:
        if not linked.any():
            return {"color": "silver"}
        bar = {"title": title, "len": 0.45, "y": y}
        low, high = ends
        return {"color": values, "colorscale": colours, "cmin": low, "cmax": high, "colorbar": bar}

    thin = {"width": 0.6, "color": "darkgrey"}
    add("link", lines.reshape(-1, 2), mode="lines", line=thin, hoverinfo="skip")
    own = features.quality[~unserved], features.measure, "Viridis", features.colour_range
    add(
        "UE", ues[~unserved], hovertext=texts[~unserved], marker={"size": size, **scale(*own, 0.75)}
    )
    triangle = {"symbol": "triangle-up", "size": 2 * size, "line": {"width": 1, "color": "black"}}
    triangle |= scale(features.load, "load", "Oranges", (0, 1), 0.25)
    add("server", servers, hovertext=list(map(_hover, features.servers)), marker=triangle)
    cross = {"symbol": "x", "size": size + 4, "color": "red"}
    add(features.unserved_title, ues[unserved], hovertext=texts[unserved], marker=cross)
    star = {"symbol": "star", "size": 2 * size, "color": "black"}
    add("eavesdropper", features.flat(features.eavesdropper_places), marker=star, hoverinfo="name")

    east, north = features.axis_titles
    figure.update_layout(
        title=features.title,
        template="simple_white",
        dragmode="pan",
        legend={"orientation": "h", "y": 1.0, "yanchor": "bottom"},
        xaxis={"title": east},
        yaxis={"title": north, "scaleanchor": "x"},
    )
    config = {"scrollZoom": True, "displaylogo": False, "responsive": True}
    write_text(path, figure.to_html(config, include_plotlyjs=True, default_height="96vh"))


def _hover(details: Details) -> str:
    """Plotly obeys tags in a text, so those in names are escaped."""
    lines = [f"{key}: {_shown(value)}" for key, value in details.items()]
    wrapped = (part for line in lines for part in textwrap.wrap(printable(line), 70))
    return "<br>".join(html.escape(part, quote=False) for part in wrapped)


def _shown(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "none" if math.isnan(value) else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
