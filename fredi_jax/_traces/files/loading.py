"""Find a source of traces and hand it to the reader of its format."""

import zipfile
from pathlib import Path

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._traces.files import npz
from fredi_jax._traces.files.fields import Fields
from fredi_jax._traces.reading import TraceReading

_NPY_MAGIC = b"\x93NUMPY"


def read(source: PathLike, reading: TraceReading) -> Fields:
    """The contents of a file or a bundled set."""
    path = Path(source).expanduser()
    # A run folder is often named after its model, and must not hide the bundled set.
    if not path.is_file() and str(source) in npz.bundled_names():
        path = npz.BUNDLED / f"{source}.npz"
    if not path.exists() or path.is_dir():
        raise InputError(
            "no such traces file. Give an npz, CSV, TSV or xlsx file, or a bundled set: "
            f"{', '.join(npz.bundled_names())}."
        )
    if _is_lone_array(path):
        raise InputError(
            "this is one NumPy array, with no labels. Save both in one file, as in "
            "numpy.savez('traces.npz', logits=logits, labels=labels), or scores=... for "
            "probabilities."
        )
    if not _is_npz(path):
        from fredi_jax._traces.files import tables

        return tables.read(path, reading)
    if reading.keywords().keys() - {"critical"}:
        raise InputError("an npz file has no columns. Leave the column options out.")
    return npz.read(path, reading.critical)


def _is_lone_array(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_NPY_MAGIC)) == _NPY_MAGIC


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
