"""Traces as npz files, and the sets bundled with the package."""

import json
import logging
import math
import re
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from fredi_jax._base.decoding import unzipping
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file, check_version, strict_json
from fredi_jax._base.text import listed
from fredi_jax._traces.files import arrays as named_arrays
from fredi_jax._traces.files import grouping
from fredi_jax._traces.files.fields import Fields
from fredi_jax._traces.files.headers import matching
from fredi_jax._traces.reading import TraceReading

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

_log = logging.getLogger(__name__)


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


def read(path: Path, reading: TraceReading) -> Fields:
    """Open an npz file. Where it has several forms, the most precise one is used."""
    with unzipping(path, MAX_UNPACKED_BYTES, "npz file", "Save it with numpy.savez.") as archive:
        found = [name.removesuffix(".npy") for name in archive.namelist()]
        members = _members(found, reading)
        unnamed = (key for key in grouping.OPTIONS if key not in grouping.titles(reading))
        doubtful = [key for key in unnamed if key in members and "format_version" not in members]
        arrays = {k: _joined(archive, at) for k, at in members.items() if k not in doubtful}
        for key in doubtful:
            arrays |= _if_of_events(path, archive, key, members[key][0], arrays)
    if "format_version" in arrays:
        check_version(path, "traces", arrays["format_version"].tolist(), FORMAT_VERSION)
    if not arrays.keys() & named_arrays.FORMS or "labels" not in arrays:
        raise InputError(
            "needs the array 'labels' and one of 'logits', 'margins' and 'scores', but holds "
            f"{listed(found, 24) or 'nothing'}. Name yours with --label-column and --score-columns."
        )
    if "logits" in arrays and len(members["logits"]) > 1 and arrays["logits"].ndim == 2:
        arrays["margins"] = arrays.pop("logits")  # one logit for each exit
    own = arrays.get("classes")
    # Beside the events' labels, a shorter list can only be that of the model's classes.
    if own is not None and own.ndim == 1 and len(own) not in arrays["labels"].shape[:1]:
        arrays.setdefault("class_names", arrays.pop("classes"))
    extras = {key: arrays.get(key) for key in _EXTRAS}
    return named_arrays.interpret(
        arrays, reading.critical, provenance=_provenance(arrays.get("provenance")), **extras
    )


def _members(names: list[str], reading: TraceReading) -> dict[str, list[int]]:
    """The positions in the file of each known array: that which the user names, or its name's."""
    lower = [name.lower() for name in names]
    members = {
        key: [lower.index(known[0])]
        for key in (*named_arrays.FORMS, *_OTHERS)
        if (known := [name for name in (key, *_SYNONYMS.get(key, "").split()) if name in lower])
    }

    def named(option: str, glob: str, several: bool = False) -> list[int]:
        found = matching(str(glob), names)
        if not found or (len(found) > 1 and not several):
            fault = f"fits {len(found)} arrays" if found else "fits no array"
            raise InputError(f"{option} {glob!r} {fault}. The file holds {listed(names, 24)}.")
        return found

    if reading.label_column is not None:
        members["labels"] = named("--label-column", reading.label_column)
    if reading.score_columns is not None:
        scores = named("--score-columns", reading.score_columns, several=True)
        word = re.search("margin|logit", lower[scores[0]])
        own = [form for form in named_arrays.FORMS if members.pop(form, None) == scores]
        members[own[0] if own else f"{word[0]}s" if word else "scores"] = scores
    if reading.prediction_columns is not None:
        members["predictions"] = named("--prediction-columns", reading.prediction_columns, True)
        if members.keys() & {"margins", "logits"}:
            raise InputError("--prediction-columns goes with confidences, and these are logits.")
        if "scores" in members:
            members["confidences"] = members.pop("scores")
    for key, title in grouping.titles(reading).items():
        members[key] = named(grouping.OPTIONS[key], title)
    return members


def _if_of_events(
    path: Path, archive: zipfile.ZipFile, key: str, position: int, known: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Another program's `groups` or `times` may be something else, such as each exit's latency."""
    if "labels" not in known or (key == "times" and "sequences" not in known):
        return {}
    shape = known["labels"].shape
    try:
        array = _joined(archive, [position])
        if array.shape not in (shape, *zip(shape, strict=True)):
            raise InputError(f"array {key!r} is not one value for each event.")
    except InputError as error:
        _log.warning("%s: %s It is not used.", path, error)
        return {}
    return {key: array}


def _joined(archive: zipfile.ZipFile, positions: list[int]) -> np.ndarray:
    """One array, or those of several exits as [event, exit, ...]."""
    arrays = [_array(archive, archive.infolist()[position]) for position in positions]
    if len({array.shape for array in arrays}) > 1 or (len(arrays) > 1 and not arrays[0].ndim):
        names = archive.namelist()
        shapes = [f"{names[i]} {list(x.shape)}" for i, x in zip(positions, arrays, strict=True)]
        raise InputError(f"{listed(shapes, 6)} are not one array for each exit. Narrow the glob.")
    return arrays[0] if len(arrays) == 1 else np.stack(arrays, 1)


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> np.ndarray:
    with archive.open(member) as file:
        try:
            _check_header(file, member.file_size)
            file.seek(0)
            return np.lib.format.read_array(file, allow_pickle=False)
        except ValueError as error:
            name = member.filename.removesuffix(".npy")
            raise InputError(f"array {name!r} cannot be read: {error}") from error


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
