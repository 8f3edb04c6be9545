"""Where a UE's traces come from.

Files are opened only when their traces are needed. So are their readers imported, which Stage A
would otherwise wait for.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._traces.reading import TraceReading

if TYPE_CHECKING:
    from fredi_jax._traces.traces import Traces


@dataclass(frozen=True)
class TraceFile:
    """The `name` of a file as seen from `folder`, or of a bundled set, and how to read it."""

    name: str
    folder: Path
    reading: TraceReading = field(default_factory=TraceReading)

    @functools.cached_property
    def location(self) -> Path | str:
        """The file, or else the bundled set of that name."""
        from fredi_jax._traces.files.npz import bundled_names

        path = self.folder / Path(self.name).expanduser()
        if path.is_file():
            return path
        if self.name in bundled_names():
            return self.name
        return self.folder / Path(self.name.replace("\\", "/")).expanduser()

    @functools.cached_property
    def traces(self) -> Traces:
        from fredi_jax._traces.traces import load_one_ue

        return load_one_ue(self.location, self.reading)


Source: TypeAlias = "Traces | TraceFile | None"


def as_sources(traces: Any, count: int) -> tuple[Source, ...]:
    """One source for each of `count` UEs, from a batch, a list, or one source for all."""
    if _is_in_memory(traces) and traces.labels.ndim > 1:
        traces = [traces._of_ue(ue) for ue in range(len(traces.labels))]
    if isinstance(traces, str) or not isinstance(traces, Sequence):
        traces = [traces] * count
    if len(traces) != count:
        raise InputError(f"There are traces for {len(traces)} of {count} UEs. Give one set each.")
    files: dict[TraceFile, TraceFile] = {}  # UEs that share a file share its one reading

    def source(item: Any) -> Source:
        if isinstance(item, str | Path):
            item = TraceFile(str(item), Path.cwd())
        if isinstance(item, TraceFile):
            return files.setdefault(item, item)
        if item is not None and not _is_in_memory(item):
            raise InputError(f"traces must be Traces or file names, not {type(item).__name__}.")
        return item

    return tuple(map(source, traces))


def _is_in_memory(item: Any) -> bool:
    if item is None or isinstance(item, Sequence | Path | TraceFile):
        return False
    from fredi_jax._traces.traces import Traces

    return isinstance(item, Traces)


def assumed_prevalence(stated: np.ndarray, traces: Sequence[Traces | None]) -> np.ndarray:
    """Each UE's share of critical events: the `stated` one, or else that of its traces."""
    measured = {own: np.nan if own is None else own.labels.mean() for own in set(traces)}
    return np.where(np.isnan(stated), [measured[own] for own in traces], stated)


def open_source(source: Traces | TraceFile, ue_name: str) -> Traces:
    """The traces of one UE."""
    try:
        traces = source.traces if isinstance(source, TraceFile) else source
    except InputError as error:
        raise InputError(f"traces of UE {ue_name!r}: {error}") from error
    if traces.labels.ndim > 1:
        raise InputError(f"traces of UE {ue_name!r} are a batch of UEs. Give it those of one.")
    return traces
