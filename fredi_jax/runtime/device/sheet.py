"""A contact sheet of critical images, each with the place that its head points at."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import patheffects
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted, printable
from fredi_jax.runtime.device.incidents import clock
from fredi_jax.runtime.device.viewing import as_picture

if TYPE_CHECKING:
    from fredi_jax.runtime.device.screening import Screening

_MOST, _COLUMNS = 24, 4
_TILE_INCHES, _TILE_PIXELS = 2.8, 448
_BOX = 0.28  # of the picture's width and height
_LONGEST_NAME = 37  # digits and capitals that fit above a tile


def draw(screening: "Screening", picture: Any, path: PathLike | None) -> Figure:
    """The sheet. `picture` gives the image with an index in the screening."""
    shown = chosen(screening)
    tiles = [_tile(picture(image)) for image in shown]
    columns = min(max(len(shown), 2), _COLUMNS)
    rows = math.ceil(len(shown) / columns)
    tallness = np.median([len(x) / x.shape[1] for x in tiles]).clip(0.3, 1.5) if tiles else 0
    size = columns * _TILE_INCHES, rows * (tallness * _TILE_INCHES + 0.4) + 0.5
    with drawing(path, size=size) as figure:
        figure.suptitle(_title(screening, len(shown)), fontsize=10)
        for number, (image, tile) in enumerate(zip(shown, tiles, strict=True), 1):
            axes = figure.add_subplot(rows, columns, number)
            axes.imshow(tile)
            axes.set_axis_off()
            axes.set_title(_caption(screening, image), fontsize=8, loc="left", pad=3)
            if screening.place is not None and np.isfinite(screening.place[image]).all():
                _mark(axes, *screening.place[image])
    return figure


def chosen(screening: "Screening") -> list[int]:
    """The images to draw, in their order.

    Each incident gives its peak, the highest first. Any room left goes to other critical frames,
    evenly spread. Without sequences, each critical image counts as an incident.
    """
    critical = np.flatnonzero(screening.critical)
    peaks = np.array([one.peak for one in screening.incidents] or critical, int)
    peaks = peaks[np.argsort(-screening.margin[peaks], kind="stable")[:_MOST]]
    others = np.setdiff1d(critical, peaks)
    spread = np.linspace(0, len(others) - 1, min(_MOST - len(peaks), len(others))).astype(int)
    return sorted([*peaks.tolist(), *others[spread].tolist()])


def _tile(pixels: Any) -> np.ndarray:
    picture = as_picture(pixels).copy()
    picture.thumbnail((_TILE_PIXELS, _TILE_PIXELS))
    return np.asarray(picture)


def _title(screening: "Screening", shown: int) -> str:
    noun = "frame" if screening.sequences else "image"
    critical = int(screening.critical.sum())
    title = f"Critical: {critical:,} of {counted(len(screening), noun)}"
    if screening.incidents:
        title += f", in {counted(len(screening.incidents), 'incident')}"
    return title + (f". Shown: {shown}" if shown < critical else "")


def _caption(screening: "Screening", image: int) -> str:
    name = printable(screening.names[image])
    name = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
    time = "" if screening.times is None else f"{clock(screening.times[image])},  "
    return f"{name}\n{time}exit {screening.exit[image] + 1},  margin {screening.margin[image]:.1f}"


def _mark(axes: Any, x: float, y: float) -> None:
    corner = np.clip([x - _BOX / 2, 1 - y - _BOX / 2], 0, 1 - _BOX)
    box = Rectangle(tuple(corner), _BOX, _BOX, transform=axes.transAxes, fill=False)
    outline = [patheffects.withStroke(linewidth=2.6, foreground="black")]
    box.set(edgecolor="yellow", linewidth=1.3, path_effects=outline)
    axes.add_patch(box)
