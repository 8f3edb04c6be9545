"""Traces as npz files, and the sets bundled with the package."""

import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file, check_version, strict_json
from fredi_jax._base.tables import check_unpacked_size
from fredi_jax._traces.files.labels import critical_mask
from fredi_jax._traces.traces import Critical, Traces

FORMAT_VERSION = 2
MAX_UNPACKED_BYTES = 2**30
BUNDLED = Path(__file__).parents[1] / "bundled"

_BUILDERS = {
    "margins": Traces.from_margins,
    "logits": Traces.from_logits,
    "scores": Traces.from_scores,
}
_KNOWN = (
    *_BUILDERS,
    "labels",
    "macs",
    "full_macs",
    "names",
    "classes",
    "provenance",
    "format_version",
)


def bundled_names() -> list[str]:
    """Names of the traces that ship with the package."""
    return sorted(path.stem for path in BUNDLED.glob("*.npz"))


def write(traces: Traces, path: PathLike) -> None:
    """Save `traces` in the current format."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: traces are saved as npz. End the name in .npz.")
    arrays: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "provenance": strict_json(traces.provenance),
        traces._form: traces._values,
        "labels": traces.labels,
        "macs": traces.macs,
        "full_macs": traces.full_macs,
        "names": traces.names,
        "classes": traces.classes,
    }
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **{key: x for key, x in arrays.items() if x is not None})


def read(path: Path, critical: Critical) -> Traces:
    """Open an npz file. Where it has several forms, the most precise one is used."""
    try:
        with zipfile.ZipFile(path) as archive:
            found = [name.removesuffix(".npy") for name in archive.namelist()]
            arrays = _known_arrays(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a readable npz file ({error}). Save it with numpy.savez.") from error
    if "format_version" in arrays:
        check_version(path, "traces", arrays["format_version"].tolist(), FORMAT_VERSION)
    form = next((form for form in _BUILDERS if form in arrays), None)
    if form is None or "labels" not in arrays:
        raise InputError(
            "needs the array 'labels' and one of 'logits', 'margins' and 'scores', "
            f"but holds {', '.join(found) or 'nothing'}."
        )
    labels, classes = arrays["labels"], arrays.get("classes")
    if critical is not None or labels.dtype.kind in "SU":
        words = (labels if classes is None else classes).astype(str)
        labels = critical_mask(words.ravel(), critical, "event {}".format).reshape(words.shape)
        if classes is not None and not np.array_equal(labels, arrays["labels"]):
            raise InputError(
                "these traces score other critical classes than --critical names. "
                "Leave the option out, or train a model for those classes."
            )
    return _BUILDERS[form](
        arrays[form],
        labels,
        arrays.get("macs"),
        names=arrays.get("names"),
        classes=classes,
        full_macs=arrays.get("full_macs"),
        provenance=_provenance(arrays.get("provenance")),
    )


def _known_arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    check_unpacked_size(archive, MAX_UNPACKED_BYTES)
    members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
    arrays = {}
    for key in members.keys() & _KNOWN:
        with archive.open(members[key]) as file:
            try:
                _check_header(file, archive.getinfo(members[key]).file_size)
                file.seek(0)
                arrays[key] = np.lib.format.read_array(file, allow_pickle=False)
            except ValueError as error:
                raise InputError(f"array {key!r} cannot be read: {error}") from error
    return arrays


def _check_header(file: IO[bytes], stored_bytes: int) -> None:
    """NumPy allocates what the header claims, so compare that with the bytes present."""
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise ValueError("it holds pickled objects, which are never loaded. Save numbers or text.")
    if math.prod(shape) * max(dtype.itemsize, 1) > stored_bytes:
        raise ValueError(f"its shape {list(shape)} is larger than its data. Save it again.")


def _provenance(stored: np.ndarray | None) -> dict[str, Any]:
    if stored is None:
        return {}
    try:
        value = json.loads(str(stored))
    except ValueError:
        value = str(stored)
    return value if isinstance(value, dict) else {"note": value}
