"""`Screening`: what a device decided about each image, and the file that holds it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Int8
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit

from fredi_jax._base.display import html_table
from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax.runtime._stored import Header
from fredi_jax.runtime.device.incidents import Incident, incidents
from fredi_jax.runtime.device.offload import SCALE_BYTES, MapStore, Offload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = {"exit": np.int64, "margin": np.float64, "scale": np.float32}
_OPTIONAL = {"times": (), "place": (2,)}  # with their shape for one image


class _Record(Header):
    kind = "screening"
    newest = 3

    names: tuple[str, ...] = Field(min_length=1)
    classes: tuple[str, ...]
    skipped: tuple[str, ...]
    macs: list[PositiveInt]
    full_macs: PositiveInt | None = None  # since version 2
    payload_bits: PositiveFloat
    backbone: str
    sequences: tuple[str, ...] | None = None  # since version 3, like the tensors times and place


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening:
    """The result of `screen`, in the order of the images.

    Attributes:
        names: each image's file name. A video's frames are named like clip.mp4#12.
        classes: each image's own class, or "" if it is unknown.
        skipped: the images that could not be read.
        exit: where each image left, counted from 0 as in `decide`.
        margin: its critical logit minus its normal logit there.
        macs: cumulative multiply-adds of reaching each exit.
        payload_bits: what the link was planned to carry for one event.
        full_macs: the cost that `saving` is measured against; by default the last of `macs`.
        sequences: each frame's sequence, or None.
        times: each frame's time in seconds, or None.
        place: where the head points in a critical image: x and y as shares of its width and height,
            from the top left. It is NaN for a normal image, and None in an older file.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> result = runtime.screen(run, photos / "test/fire", 0.5, 0.5)
        >>> result.names[0], bool(result.critical[0]), result.features[0].shape
        ('0.png', True, (4, 4, 8))
        >>> result.save(photos.parent / "fire.safetensors")
        >>> len(runtime.Screening.load(photos.parent / "fire.safetensors"))
        10
    """

    names: tuple[str, ...]
    classes: tuple[str, ...]
    skipped: tuple[str, ...]
    exit: Int[np.ndarray, " image"]
    margin: Float[np.ndarray, " image"]
    macs: Int[np.ndarray, " exit"]
    payload_bits: float
    full_macs: int = 0
    sequences: tuple[str, ...] | None = None
    times: Float[np.ndarray, " image"] | None = None
    place: Float[np.ndarray, "image 2"] | None = None
    _maps: MapStore
    _rows: dict[int, int]  # of each critical image in `_maps`, in the order of the images
    _scale: Float[np.ndarray, " image"]
    _backbone: str
    _picture: Callable[[int], Any] | None = None  # reads an image again, for the sheet

    def __post_init__(self) -> None:
        object.__setattr__(self, "full_macs", int(self.full_macs or self.macs[-1]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_picture": None}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def critical(self) -> Bool[np.ndarray, " image"]:
        """Whether each image is declared critical."""
        return self._scale > 0

    @property
    def confidence(self) -> Float[np.ndarray, " image"]:
        """The probability of the critical class at the image's exit."""
        return expit(self.margin)

    @property
    def features(self) -> dict[int, Int8[np.ndarray, "height width channel"]]:
        """The feature map to offload, by the index of each critical image."""
        return {image: self._maps[row] for image, row in self._rows.items()}

    @property
    def scale(self) -> Float[np.ndarray, " image"]:
        """What one step of an image's `features` is worth; 0 for a normal image."""
        return self._scale.copy()

    @property
    def bytes(self) -> Int[np.ndarray, " image"]:
        """The size of `features` with its float32 scale; 0 for a normal image."""
        sizes = np.zeros(len(self), np.int64)
        for image, row in self._rows.items():
            sizes[image] = math.prod(self._maps.shapes[row]) + SCALE_BYTES
        return sizes

    @property
    def over_payload(self) -> Bool[np.ndarray, " image"]:
        """Whether an image's offload is larger than `payload_bits`."""
        return 8 * self.bytes > self.payload_bits

    @property
    def saving(self) -> float:
        """The share of the plain network's multiply-adds that was not computed."""
        return float(1 - self.macs[self.exit].mean() / self.full_macs)

    @property
    def incidents(self) -> list[Incident]:
        """The runs of critical frames, with pauses of less than a second; none without sequences.

        Each has its `sequence`, the indices of its `images`, their first and last time as `start`
        and `end` (None without times), and as `peak` the index of that with the highest margin.
        """
        if not self.sequences:
            return []
        return incidents(self.critical, self.margin, self.sequences, self.times)

    def _offload(self, image: int) -> Offload:
        return Offload(int(self.exit[image]), self._maps[self._rows[image]], self._scale[image])

    def sheet(self, path: PathLike | None = None) -> "Figure":
        """Draw up to 24 critical images, with a box where the head points.

        The peak of each incident comes first, and then other frames, evenly spread.

        Args:
            path: a .png, .pdf or .svg to save it to.

        Returns:
            The figure.
        """
        from fredi_jax.runtime.device.sheet import draw

        if self._picture is None:
            raise InputError("A stored screening holds no pictures. Screen them again for a sheet.")
        return draw(self, self._picture, path)

    def to_dict(self) -> dict[str, Any]:
        """The object that `fredi screen --json` prints.

        Returns:
            Totals, `images` and, with sequences, `incidents`. Its exits count from 1.
        """
        shapes = {image: list(self._maps.shapes[row]) for image, row in self._rows.items()}
        places = [None] * len(self) if self.place is None else self.place.tolist()
        columns = {
            "name": self.names,
            "class": [kind or None for kind in self.classes],
            "decision": np.where(self.critical, "critical", "normal").tolist(),
            "exit": (self.exit + 1).tolist(),
            "confidence": self.confidence.tolist(),
            "margin": self.margin.tolist(),
            "shape": list(map(shapes.get, range(len(self)))),
            "bytes": self.bytes.tolist(),
            "over_payload": self.over_payload.tolist(),
            "place": [None if xy is None or np.isnan(xy[0]) else xy for xy in places],
        }
        of_sequences = {}
        if self.sequences:
            columns["sequence"] = self.sequences
            columns["time"] = [None] * len(self) if self.times is None else self.times.tolist()
            of_sequences["incidents"] = list(map(self._described, self.incidents))
        rows = zip(*columns.values(), strict=True)
        return {
            "events": len(self),
            "exits": len(self.macs),
            "critical": len(shapes),
            "saving": self.saving,
            "payload_bits": self.payload_bits,
            "over_payload": int(self.over_payload.sum()),
            "skipped": list(self.skipped),
            **of_sequences,
            "images": [dict(zip(columns, row, strict=True)) for row in rows],
        }

    def _described(self, incident: Incident) -> dict[str, Any]:
        return {
            "sequence": incident.sequence,
            "start": incident.start,
            "end": incident.end,
            "frames": len(incident.images),
            "first": self.names[incident.images[0]],
            "last": self.names[incident.images[-1]],
            "peak": self.names[incident.peak],
            "margin": float(self.margin[incident.peak]),
        }

    def save(self, path: PathLike) -> None:
        """Write everything, the feature maps included, to a file.

        Args:
            path: its name, which ends in .safetensors.
        """
        fields = vars(self) | {"macs": self.macs.tolist(), "backbone": self._backbone}
        maps = {f"features.{image}": values for image, values in self.features.items()}
        columns = {name: getattr(self, name) for name in (*_COLUMNS, *_OPTIONAL)}
        tensors = {name: x for name, x in columns.items() if x is not None} | maps
        _Record.model_validate(fields).write(path, tensors)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `fredi screen --out` wrote.

        Args:
            path: the .safetensors file.

        Returns:
            The screening as it was saved.
        """
        record, tensors = _Record.read(path)
        count = len(record.names)
        for name, dtype in _COLUMNS.items():
            found = tensors.get(name)
            if found is None or found.shape != (count,) or found.dtype != dtype:
                raise _Record.damaged(path, f"{name} does not hold a number for each image")
        for name, shape in _OPTIONAL.items():
            if name in tensors and tensors[name].shape != (count, *shape):
                raise _Record.damaged(path, f"{name} does not fit the images")
        exits, scales = tensors["exit"], tensors["scale"]
        lengths = {len(record.classes), len(record.sequences or record.names)}
        if lengths != {count} or not np.isin(exits, range(len(record.macs))).all():
            raise _Record.damaged(path, "its classes, sequences or exits do not fit the rest")
        maps, rows = MapStore(np.int8), {}
        for image in np.flatnonzero(scales).tolist():
            values = tensors.get(f"features.{image}")
            if values is None or values.dtype != np.int8 or not 0 < scales[image] < math.inf:
                raise _Record.damaged(path, f"{record.names[image]} has no valid feature map")
            rows[image] = maps.append(values)
        fields: dict[str, Any] = dict(record) | {"macs": np.array(record.macs)}
        fields |= {name: tensors.get(name) for name in ("exit", "margin", *_OPTIONAL)}
        backbone = fields.pop("backbone")
        return cls(**fields, _maps=maps, _rows=rows, _scale=scales, _backbone=backbone)

    def __repr__(self) -> str:
        return (
            f"<Screening: {len(self)} images, {len(self._rows)} critical, saving {self.saving:.3f}>"
        )

    def _repr_html_(self) -> str:
        summary = self.to_dict()
        rows = summary.get("incidents") or summary["images"]
        shown = ("name", "decision", "exit", "margin", "bytes")
        titles = rows[0] if summary.get("incidents") else shown
        columns = {title: [row[title] for row in rows] for title in titles}
        return html_table(columns, repr(self)[1:-1])
