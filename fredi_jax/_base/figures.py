"""Matplotlib figures in the project's style, without pyplot's global state."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file

_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a name such as "$x$" stays as typed
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "savefig.dpi": 150,
}


def check_figure_path(path: PathLike) -> None:
    """Refuse a file name whose ending is no picture format."""
    if Path(path).suffix[1:].lower() not in FigureCanvasAgg.get_supported_filetypes():
        raise InputError(f"{path}: cannot tell the picture format. End it in .png, .pdf or .svg.")


@contextlib.contextmanager
def drawing(*paths: PathLike, size: tuple[float, float]) -> Iterator[Figure]:
    """Yield an empty figure of `size` inches, then save it to each of `paths`."""
    for path in paths:
        check_figure_path(path)
    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=size, layout="constrained")
        yield figure
        for path in paths:
            with atomic_file(path) as draft:
                figure.savefig(draft)
