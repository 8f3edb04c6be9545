"""Matplotlib figures in the project's style, without pyplot's global state."""

import contextlib
import io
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


class _Picture(Figure):
    """A figure that keeps its style when a user saves it, and shows itself in a notebook."""

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        self.savefig(png, format="png", dpi=100)
        return png.getvalue()


@contextlib.contextmanager
def drawing(*paths: PathLike | None, size: tuple[float, float]) -> Iterator[Figure]:
    """Yield an empty figure of `size` inches, then save it to each of `paths` but None."""
    given = [path for path in paths if path is not None]
    for path in given:
        check_figure_path(path)
    with matplotlib.rc_context(_STYLE):
        figure = _Picture(figsize=size, layout="constrained")
        yield figure
    for path in given:
        with atomic_file(path) as draft:
            figure.savefig(draft)
