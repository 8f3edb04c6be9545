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

_CONFIG = {
    "scrollZoom": True,
    "responsive": True,
    "displaylogo": False,
    # Plotly's own choice of buttons has one that uploads the chart, and so the cameras' places.
    "showSendToCloud": False,
    "modeBarButtons": [["toImage"], ["zoom2d", "pan2d"], ["zoomIn2d", "zoomOut2d", "resetScale2d"]],
}
# The browser then refuses every request, whatever the script may try.
_POLICY = (
    '<meta http-equiv="Content-Security-Policy" content="default-src data: blob: '
    "'unsafe-inline' 'unsafe-eval'; form-action 'none'\">"
)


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
    for (title, mask), symbol in zip(features.faults, ("circle-open", "x"), strict=True):
        style = {"symbol": symbol, "size": size + 4, "color": "red"}
        add(title, ues[mask], hovertext=texts[mask], marker=style)
    star = {"symbol": "star", "size": 2 * size, "color": "black"}
    add("eavesdropper", features.flat(features.eavesdropper_places), marker=star, hoverinfo="name")

    east, north = features.axis_titles
    figure.update_layout(
        title="; ".join(features.heading),
        template="simple_white",
        dragmode="pan",
        legend={"orientation": "h", "y": 1.0, "yanchor": "bottom"},
        xaxis={"title": east, "range": features.frame[:, 0]},
        yaxis={"title": north, "range": features.frame[:, 1], "scaleanchor": "x"},
    )
    page = figure.to_html(_CONFIG, include_plotlyjs=True, default_height="96vh")
    write_text(path, page.replace("<head>", f"<head>{_POLICY}", 1))


def _hover(details: Details) -> str:
    """Plotly obeys tags in a text, so those in names are escaped."""
    lines = [f"{key}: {_shown(value)}" for key, value in details.items()]
    wrapped = (part for line in lines for part in textwrap.wrap(printable(line), 70))
    return "<br>".join(html.escape(part, quote=False) for part in wrapped)


def _shown(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return "none" if math.isnan(value) else f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"
