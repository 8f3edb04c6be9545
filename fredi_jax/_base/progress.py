"""Progress bars on standard error. Library calls are silent unless `showing` is active."""

import contextlib
import contextvars
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TextColumn,
    TimeRemainingColumn,
)

T = TypeVar("T")

_bars: contextvars.ContextVar[Progress | None] = contextvars.ContextVar("bars", default=None)


@contextlib.contextmanager
def showing() -> Iterator[None]:
    """Draw a bar for every `track` inside the block."""
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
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
    if bars is None or not bars.console.is_terminal:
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


def _stop(bars: Progress) -> None:
    if bars.live.is_started:
        bars.stop()
