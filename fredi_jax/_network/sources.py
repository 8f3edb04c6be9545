"""Where a UE's traces come from. Files are opened only when their traces are needed."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._traces.files.loading import load_one_ue
from fredi_jax._traces.files.npz import bundled_names
from fredi_jax._traces.traces import Traces


@dataclass(frozen=True)
class TraceFile:
    """A path or the name of a bundled set, and the labels that are critical in a table."""

    location: Path | str
    critical: tuple[str, ...] | None = None

    @functools.cached_property
    def traces(self) -> Traces:
        return load_one_ue(self.location, self.critical)


Source = Traces | TraceFile | None


def locate(text: str, folder: Path) -> Path | str:
    """The file that `text` names from `folder`, or else the bundled set of that name."""
    path = folder / Path(text).expanduser()
    if path.is_file():
        return path.absolute()
    if text in bundled_names():
        return text
    return (folder / Path(text.replace("\\", "/")).expanduser()).absolute()


def as_sources(traces: Any, count: int) -> tuple[Source, ...]:
    """One source for each of `count` UEs, from a batch, a list, or one source for all."""
    if isinstance(traces, Traces) and traces.labels.ndim > 1:
        traces = [_one_ue(traces, ue) for ue in range(len(traces.labels))]
    if isinstance(traces, str) or not isinstance(traces, Sequence):
        traces = [traces] * count
    if len(traces) != count:
        raise InputError(f"There are traces for {len(traces)} of {count} UEs. Give one set each.")
    files: dict[TraceFile, TraceFile] = {}  # UEs that share a file share its one reading

    def source(item: Any) -> Source:
        if isinstance(item, str | Path):
            item = TraceFile(locate(str(item), Path()))
        if isinstance(item, TraceFile):
            return files.setdefault(item, item)
        if item is not None and not isinstance(item, Traces):
            raise InputError(f"traces must be Traces or file names, not {type(item).__name__}.")
        return item

    return tuple(map(source, traces))


def _one_ue(batch: Traces, ue: int) -> Traces:
    names, classes = (
        None if texts is None else texts[ue] for texts in (batch.names, batch.classes)
    )
    values, labels = batch._values[ue], batch.labels[ue]
    return Traces(batch._form, values, labels, batch.macs, names, classes, batch.provenance)


def open_source(source: Traces | TraceFile, ue_name: str) -> Traces:
    """The traces of one UE."""
    try:
        traces = source.traces if isinstance(source, TraceFile) else source
    except InputError as error:
        raise InputError(f"traces of UE {ue_name!r}: {error}") from error
    if traces.labels.ndim > 1:
        raise InputError(f"traces of UE {ue_name!r} are a batch of UEs. Give it those of one.")
    return traces
