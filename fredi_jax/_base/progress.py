"""Progress bars on standard error. Library calls are silent unless `showing` is active."""

import contextlib
import contextvars
import sys
from collections.abc import Iterable, Iterator, Sized
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress

T = TypeVar("T")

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
    if bars is None:
        yield from items
        return
    if total is None and isinstance(items, Sized):
        total = len(items)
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


def _stop(bars: "Progress") -> None:
    if bars.live.is_started:
        bars.stop()
