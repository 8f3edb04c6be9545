"""Progress bars in a notebook, and on standard error while `showing` is active."""

import contextlib
import contextvars
import html
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TYPE_CHECKING, TypeVar

from fredi_jax._base.display import in_notebook

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

_REDRAW_SECONDS = 0.5  # in a notebook, where shorter work gets no bar

_bars: "contextvars.ContextVar[Progress | None]" = contextvars.ContextVar("bars", default=None)


@contextlib.contextmanager
def showing() -> Iterator[None]:
    """On a terminal, draw a bar for every `track` inside the block."""
    if not sys.stderr.isatty():
        yield
        return
    from rich import console, progress

    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    token = _bars.set(bars)
    try:
        yield
    finally:
        _stop(bars)
        _bars.reset(token)


def track(items: Iterable[T], label: str, total: int | None = None) -> Iterator[T]:
    """Yield `items`, advancing a bar with the time left."""
    bars = _bars.get()
    if total is None and isinstance(items, Sized):
        total = len(items)
    if bars is None:
        yield from _in_cell(items, label, total) if in_notebook() else items
        return
    bars.start()
    task = bars.add_task(label, total=total)
    try:
        for item in items:
            yield item
            bars.advance(task)
    finally:
        bars.remove_task(task)
        if not bars.tasks:
            _stop(bars)


def _in_cell(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """Rich's bars would need ipywidgets in a notebook; an HTML element needs nothing."""
    from IPython.display import DisplayHandle

    place, drawn, last = DisplayHandle(), False, time.monotonic()
    try:
        for done, item in enumerate(items, 1):
            yield item
            if time.monotonic() - last > _REDRAW_SECONDS:
                share = f' value="{done}" max="{total}"' if total else ""
                bar = f"{html.escape(label)} <progress{share}></progress> {done}/{total or '?'}"
                (place.update if drawn else place.display)({"text/html": bar}, raw=True)
                drawn, last = True, time.monotonic()
    finally:
        if drawn:
            place.update({"text/html": ""}, raw=True)


def _stop(bars: "Progress") -> None:
    if bars.live.is_started:
        bars.stop()
