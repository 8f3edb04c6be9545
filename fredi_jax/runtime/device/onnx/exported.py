"""`Exported`: what `export` wrote, open in ONNX Runtime. This module imports no JAX."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fredi_jax._base.display import html_fields
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.formats.records import read_record
from fredi_jax.runtime.device.onnx.description import (
    ENDING,
    FORMAT_VERSION,
    INDEX,
    KEY,
    Description,
    Index,
)
from fredi_jax.runtime.device.onnx.runners import Runner, SingleFile, StageFiles
from fredi_jax.runtime.device.onnx.sessions import onnx_runtime, open_session

if TYPE_CHECKING:
    from fredi_jax.training import Run

_REMEDY = "Export it again."


class Exported:
    """A model in ONNX: one file, or a folder with a file for each exit.

    `export` returns one, and `Exported.load` opens one. `screen`, `extract_traces` and `Camera`
    take it in place of a run. It also serves as its own path.

    Attributes:
        path: the file or the folder.
        int8: whether its convolutions compute on bytes.
        thresholds: the stored `margin_low` and `margin_high`.
        macs: cumulative multiply-adds of reaching each exit.
        full_macs: those of the plain network, which a saving is measured against.
        margin_error: how far its margins were from the run's when it was written. In float, that is
            the largest difference on test patterns; in int8, the root mean square on the images
            that calibrated it.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> _ = runtime.export(run, photos.parent / "gate.onnx", thresholds=(-2, 2), margins=True)
        >>> gate = runtime.Exported.load(photos.parent / "gate.onnx")
        >>> gate.thresholds, gate.int8, gate.margin_error < 1e-3
        ((-2.0, 2.0), False, True)
    """

    def __init__(self, path: Path, _runner: Runner, _description: Description) -> None:
        self.path, self._runner, self._description = path, _runner, _description
        self._record = _description.run
        self.int8, self.margin_error = _description.int8, _description.margin_error
        self.thresholds = _description.thresholds
        self.macs, self.full_macs = np.array(_description.macs), _description.full_macs

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open what `export` wrote. It needs the `onnx` extra.

        Args:
            path: the .onnx file, or the folder of stages or its gate.json.

        Returns:
            The model, ready to run.
        """
        place = Path(path).expanduser()
        onnx_runtime()
        if place.is_dir() or place.name == INDEX:
            folder = place if place.is_dir() else place.parent
            return cls(folder, *_open_folder(folder))
        return cls(place, *_open_file(place))

    @property
    def _staged(self) -> bool:
        return isinstance(self._runner, StageFiles)

    @property
    def _files(self) -> list[Path]:
        if not isinstance(self._runner, StageFiles):
            return [self.path]
        return [self.path / name for name in (INDEX, *self._runner.sessions)]

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __repr__(self) -> str:
        kind = "int8" if self.int8 else "float"
        return f"Exported({str(self.path)!r}, {kind}, {len(self.macs)} exits)"

    def _repr_html_(self) -> str:
        fields = {
            "exits": ", ".join(map(str, self._record.exits)),
            "view": self._record.view,
            "computes in": "int8" if self.int8 else "float32",
            "thresholds, as margins": self.thresholds,
            "margin error": self.margin_error,
        }
        return html_fields(fields, f"Exported to {self.path}")


def _open_file(file: Path) -> tuple[Runner, Description]:
    session = _session(file)
    metadata = session.get_modelmeta().custom_metadata_map
    if KEY not in metadata and file.with_name(INDEX).is_file():
        raise InputError(f"{file}: this is one part of a model. Give its folder, {file.parent}.")
    if KEY not in metadata:
        raise InputError(
            f"{file}: fredi export did not write this ONNX file. For another model, save its "
            "confidences as a table, which fredi thresholds reads."
        )
    return SingleFile(session), _read(file, metadata[KEY], Description.model_validate)


def _open_folder(folder: Path) -> tuple[Runner, Description]:
    def build(content: dict[str, Any]) -> tuple[Index, Description]:
        index = Index.model_validate(content)
        if [stage.size for stage in index.stages] != [x.size for x in index.fredi_jax.run.exits]:
            raise ValueError("its stages are not the exits of its run")
        return index, index.description()

    index, description = _read(folder / INDEX, (folder / INDEX).read_bytes(), build)
    sessions = {name: _session(folder / name) for name in index.files()}
    return StageFiles(sessions, index.stages, index.change), description


def _read(file: Path, text: str | bytes, build: Any) -> Any:
    return read_record(file, "export", text, build, newest=FORMAT_VERSION, remedy=_REMEDY)


def _session(file: Path) -> Any:
    content = file.read_bytes()
    try:
        return open_session(content)
    except Exception as error:  # the runtime's errors have no common class
        cause = str(error).strip()
        raise InputError(f"{file}: damaged, or no ONNX file ({cause}). {_REMEDY}") from error


def _names_export(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return False
    path = Path(source).expanduser()
    if path.is_dir():
        return (path / INDEX).is_file()
    return path.suffix.lower() == ENDING or path.name == INDEX


def as_gate(source: Any, model: Any = None) -> "Run | Exported":
    """The export or the run that `source` is or names. Only a run imports JAX."""
    if isinstance(source, Exported) or _names_export(source):
        if model is not None:
            raise InputError(f"{os.fspath(source)} holds its own network. Leave --model out.")
        return source if isinstance(source, Exported) else Exported.load(source)
    from fredi_jax.training._runs.run import as_run

    return as_run(source, model)
