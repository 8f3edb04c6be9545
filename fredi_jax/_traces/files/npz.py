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
from fredi_jax._traces.files import arrays as named_arrays
from fredi_jax._traces.files.fields import Fields
from fredi_jax._traces.reading import Critical

FORMAT_VERSION = 3
MAX_UNPACKED_BYTES = 2**30
BUNDLED = Path(__file__).parents[1] / "bundled"

_EXTRAS = ("macs", "full_macs", "names", "classes", "groups", "sequences", "times")
_OTHERS = ("labels", "predictions", "class_names", "provenance", "format_version", *_EXTRAS)
# Names that people give the arrays. The proper name wins over these.
_SYNONYMS = {
    "labels": "label targets target y y_true",
    "scores": "probabilities probs softmax",
    "confidences": "confidence confs conf",
    "predictions": "preds predicted y_pred",
}


def bundled_names() -> list[str]:
    """Names of the traces that ship with the package."""
    return sorted(path.stem for path in BUNDLED.glob("*.npz"))


def write(path: PathLike, provenance: dict[str, Any], **arrays: Any) -> None:
    """Save the `arrays` that are not None, in the current format."""
    if Path(path).suffix.lower() != ".npz":
        raise InputError(f"{path}: traces are saved as npz. End the name in .npz.")
    arrays = {"format_version": FORMAT_VERSION, "provenance": strict_json(provenance), **arrays}
    with atomic_file(path) as draft, draft.open("wb") as file:
        np.savez_compressed(file, **{key: x for key, x in arrays.items() if x is not None})


def read(path: Path, critical: Critical) -> Fields:
    """Open an npz file. Where it has several forms, the most precise one is used."""
    try:
        with zipfile.ZipFile(path) as archive:
            found = [name.removesuffix(".npy") for name in archive.namelist()]
            arrays = _known_arrays(archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(f"not a readable npz file ({error}). Save it with numpy.savez.") from error
    if "format_version" in arrays:
        check_version(path, "traces", arrays["format_version"].tolist(), FORMAT_VERSION)
    if not arrays.keys() & named_arrays.FORMS or "labels" not in arrays:
        raise InputError(
            "needs the array 'labels' and one of 'logits', 'margins' and 'scores', "
            f"but holds {', '.join(found) or 'nothing'}."
        )
    own = arrays.get("classes")
    # Beside the events' labels, a shorter list can only be that of the model's classes.
    if own is not None and own.ndim == 1 and len(own) not in arrays["labels"].shape[:1]:
        arrays.setdefault("class_names", arrays.pop("classes"))
    extras = {key: arrays.get(key) for key in _EXTRAS}
    return named_arrays.interpret(
        arrays, critical, provenance=_provenance(arrays.get("provenance")), **extras
    )


def _known_arrays(archive: zipfile.ZipFile) -> dict[str, np.ndarray]:
    check_unpacked_size(archive, MAX_UNPACKED_BYTES)
    members = {name.removesuffix(".npy").lower(): name for name in archive.namelist()}
    arrays = {}
    for key in (*named_arrays.FORMS, *_OTHERS):
        names = [
            members[name] for name in (key, *_SYNONYMS.get(key, "").split()) if name in members
        ]
        if not names:
            continue
        with archive.open(names[0]) as file:
            try:
                _check_header(file, archive.getinfo(names[0]).file_size)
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
