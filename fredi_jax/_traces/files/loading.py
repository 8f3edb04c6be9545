"""Find a source of traces and hand it to the reader of its format."""

import zipfile
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._traces.files import npz
from fredi_jax._traces.traces import Critical, Traces


def load(source: PathLike, critical: Critical) -> Traces:
    """Read traces from a file or a bundled set; errors start with the file's name."""
    path = Path(source).expanduser()
    # A run folder is often named after its model, and must not hide the bundled set.
    if not path.is_file() and str(source) in npz.bundled_names():
        path = npz.BUNDLED / f"{source}.npz"
    if not path.exists() or path.is_dir():
        raise InputError(
            f"{source}: no such traces file. Give an npz, CSV, TSV or xlsx file, or a bundled "
            f"set: {', '.join(npz.bundled_names())}."
        )
    try:
        if _is_npz(path):
            return npz.read(path, critical)
        from fredi_jax._traces.files import tables

        return tables.read(path, critical)
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise InputError(f"{source}: {error}") from error


def load_one_ue(source: PathLike, critical: Critical = None, **columns: str | None) -> Traces:
    """`load`, for callers that cannot take a batch."""
    traces = Traces.load(source, critical, **columns)
    if traces.labels.ndim > 1:
        raise InputError(
            f"{source} has three axes, read as [ue, events, exits], but one UE is needed. Save "
            "each UE by itself, or name the array 'logits' if it is [events, exits, 2]."
        )
    return traces


def _is_npz(path: Path) -> bool:
    if path.suffix.lower() == ".npz":
        return True
    if not path.is_file():  # a pipe can be read only once
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            return any(name.endswith(".npy") for name in archive.namelist())
    except zipfile.BadZipFile:
        return False
