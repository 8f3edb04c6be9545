"""`Exported`: an ONNX file of `export`, open in ONNX Runtime. This module imports no JAX."""

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import BaseModel, PositiveInt, ValidationError

from fredi_jax._base.errors import InputError, import_extra
from fredi_jax._base.files import PathLike, check_version
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images, streamed
from fredi_jax.runtime.device.offload import Offload, Verdict
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.training._runs.record import Record

if TYPE_CHECKING:
    from fredi_jax.training import Run

ENDING = ".onnx"
METADATA_KEY = "fredi_jax"
FORMAT_VERSION = 1


class Description(BaseModel):
    """What the file's metadata holds besides the graph. See `Exported` and `Screening`."""

    format_version: int = FORMAT_VERSION
    run: Record
    macs: list[PositiveInt]
    full_macs: PositiveInt
    backbone: str
    int8: bool
    margin_error: float
    thresholds: tuple[float, float]
    placeholder_thresholds: bool


def as_float32(low: float, high: float) -> dict[str, np.ndarray]:
    """The file's two inputs. They are rounded outwards, so no float32 margin changes sides."""
    inputs = {}
    for name, exact, outwards in (("margin_low", low, -np.inf), ("margin_high", high, np.inf)):
        with np.errstate(over="ignore"):
            near = np.float32(exact)
        inside = float(near) > exact if outwards < 0 else float(near) < exact
        inputs[name] = np.array(np.nextafter(near, np.float32(outwards)) if inside else near)
    return inputs


class Exported:
    """A model in one ONNX file. `export` returns one, and `Exported.load` opens one.

    `screen` and `extract_traces` take it in place of a run. It also serves as the file's path.

    Attributes:
        path: the file.
        int8: whether its convolutions compute on bytes.
        thresholds: the defaults of its inputs `margin_low` and `margin_high`.
        macs, full_macs: as in its run.
        margin_error: how far its margins were from the run's when it was written. In float, that is
            the largest difference on test patterns; in int8, the root mean square on the images
            that calibrated it.
    """

    def __init__(self, path: Path, _session: Any, _description: Description) -> None:
        self.path, self._session, self._description = path, _session, _description
        self._record = _description.run
        self.int8, self.margin_error = _description.int8, _description.margin_error
        self.thresholds = _description.thresholds
        self.macs, self.full_macs = np.array(_description.macs), _description.full_macs

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Open a file that `export` wrote. It needs the `onnx` extra."""
        file = Path(path).expanduser()
        import_extra("onnxruntime", "onnx")
        content = file.read_bytes()
        try:
            session = open_session(content)
        except Exception as error:  # the runtime's errors have no common class
            raise InputError(
                f"{file}: damaged, or no ONNX file ({str(error).strip()}). Export it again."
            ) from error
        return cls(file, session, _described(file, session.get_modelmeta().custom_metadata_map))

    def _margins(self, images: Images) -> np.ndarray:
        """The margin of each image at every exit."""

        def one(index: int) -> np.ndarray:
            inputs = {"image": np.asarray(images.picture(index)), **as_float32(-np.inf, np.inf)}
            return self._session.run(["margins"], inputs)[0]

        return np.array(
            list(track(streamed(one, range(len(images))), "Traces", len(images))), float
        )

    def _verdict(self, thresholds: dict[str, np.ndarray], picture: Any) -> Verdict:
        inputs = {"image": np.asarray(picture), **thresholds}
        critical, exit, margins, features, scale = self._session.run(None, inputs)
        # A copy, as the runtime's array would hold on to a block of its arena.
        offload = Offload(int(exit), features.copy(), scale[()]) if critical else None
        return Verdict(int(exit), float(margins[exit]), offload)

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __repr__(self) -> str:
        kind = "int8" if self.int8 else "float"
        return f"Exported({str(self.path)!r}, {kind}, {len(self.macs)} exits)"


def _described(file: Path, metadata: dict[str, str]) -> Description:
    if METADATA_KEY not in metadata:
        raise InputError(
            f"{file}: fredi export did not write this ONNX file. For another model, save its "
            "confidences as a table, which fredi thresholds reads."
        )
    try:
        content = json.loads(metadata[METADATA_KEY])
        check_version(file, "export", content.get("format_version"), FORMAT_VERSION)
        return Description.model_validate(content)
    except (ValidationError, json.JSONDecodeError, AttributeError) as error:
        raise InputError(f"{file}: its metadata is damaged. Export it again.") from error


def as_exported(source: Any, model: Any = None) -> Exported | None:
    """`source`, opened, if it is an exported file and no run."""
    if not isinstance(source, Exported):
        path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
        if path is None or path.suffix.lower() != ENDING or path.is_dir():
            return None
    if model is not None:
        raise InputError(f"{os.fspath(source)} holds its own network. Leave --model out.")
    return source if isinstance(source, Exported) else Exported.load(source)


def as_gate(source: Any, model: Any = None) -> "Run | Exported":
    """The exported file or the run that `source` is or names. Only a run imports JAX."""
    if exported := as_exported(source, model):
        return exported
    from fredi_jax.training._runs.run import as_run

    return as_run(source, model)
