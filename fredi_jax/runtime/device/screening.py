"""`Screening`: what a device decided about each image, and the file that holds it."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Int8
from pydantic import Field, PositiveFloat, PositiveInt
from scipy.special import expit

from fredi_jax._base.files import PathLike
from fredi_jax.runtime._stored import Header
from fredi_jax.runtime.device.offload import Offload

_COLUMNS = {"exit": np.int64, "margin": np.float64, "scale": np.float32}


class _Record(Header):
    kind = "screening"
    newest = 2

    names: list[str] = Field(min_length=1)
    classes: list[str]
    skipped: list[str]
    macs: list[PositiveInt]
    full_macs: PositiveInt | None = None  # since version 2
    payload_bits: PositiveFloat
    backbone: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screening:
    """The result of `screen`, in the order of the images.

    Attributes:
        names, classes: each image's file name and own class; the class is "" if unknown.
        skipped: the images that could not be read.
        exit: where each image left, counted from 0 as in `decide`.
        margin: its critical logit minus its normal logit there.
        macs: cumulative multiply-adds of reaching each exit.
        payload_bits: what the link was planned to carry for one event.
        full_macs: the cost that `saving` is measured against; by default the last of `macs`.
    """

    names: tuple[str, ...]
    classes: tuple[str, ...]
    skipped: tuple[str, ...]
    exit: Int[np.ndarray, " image"]
    margin: Float[np.ndarray, " image"]
    macs: Int[np.ndarray, " exit"]
    payload_bits: float
    _offloads: dict[int, Offload]  # of the critical images, in their order
    _backbone: str
    full_macs: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "full_macs", int(self.full_macs or self.macs[-1]))

    def __len__(self) -> int:
        return len(self.names)

    @property
    def critical(self) -> Bool[np.ndarray, " image"]:
        """Whether each image is declared critical."""
        return self.bytes > 0

    @property
    def confidence(self) -> Float[np.ndarray, " image"]:
        """The probability of the critical class at the image's exit."""
        return expit(self.margin)

    @property
    def features(self) -> dict[int, Int8[np.ndarray, "height width channel"]]:
        """The feature map to offload, by the index of each critical image."""
        return {image: offload.values for image, offload in self._offloads.items()}

    @property
    def scale(self) -> Float[np.ndarray, " image"]:
        """What one step of an image's `features` is worth; 0 for a normal image."""
        return self._of_offloads("scale", np.float32)

    @property
    def bytes(self) -> Int[np.ndarray, " image"]:
        """The size of `features` with its float32 scale; 0 for a normal image."""
        return self._of_offloads("bytes", np.int64)

    @property
    def over_payload(self) -> Bool[np.ndarray, " image"]:
        """Whether an image's offload is larger than `payload_bits`."""
        return 8 * self.bytes > self.payload_bits

    @property
    def saving(self) -> float:
        """The share of the plain network's multiply-adds that was not computed."""
        return float(1 - self.macs[self.exit].mean() / self.full_macs)

    def _of_offloads(self, field: str, dtype: type) -> np.ndarray:
        values: np.ndarray = np.zeros(len(self), dtype)
        values[list(self._offloads)] = [getattr(one, field) for one in self._offloads.values()]
        return values

    def to_dict(self) -> dict[str, Any]:
        """The object that `fredi screen --json` prints. Its exits count from 1."""
        shapes = {image: list(values.shape) for image, values in self.features.items()}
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
        }
        rows = zip(*columns.values(), strict=True)
        return {
            "events": len(self),
            "exits": len(self.macs),
            "critical": len(shapes),
            "saving": self.saving,
            "payload_bits": self.payload_bits,
            "over_payload": int(self.over_payload.sum()),
            "skipped": list(self.skipped),
            "images": [dict(zip(columns, row, strict=True)) for row in rows],
        }

    def save(self, path: PathLike) -> None:
        """Write everything, the feature maps included, to a .safetensors file."""
        record = _Record(
            names=list(self.names),
            classes=list(self.classes),
            skipped=list(self.skipped),
            macs=self.macs.tolist(),
            full_macs=self.full_macs,
            payload_bits=self.payload_bits,
            backbone=self._backbone,
        )
        maps = {f"features.{image}": values for image, values in self.features.items()}
        record.write(path, {name: getattr(self, name) for name in _COLUMNS} | maps)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` or `fredi screen --out` wrote."""
        record, tensors = _Record.read(path)
        count = len(record.names)
        for name, dtype in _COLUMNS.items():
            if name not in tensors or (tensors[name].shape, tensors[name].dtype) != (
                (count,),
                dtype,
            ):
                raise _Record.damaged(path, f"{name} does not hold a number for each image")
        exits, scales = tensors["exit"], tensors["scale"]
        if len(record.classes) != count or not np.isin(exits, range(len(record.macs))).all():
            raise _Record.damaged(path, "its classes or exits do not fit the rest")
        offloads = {}
        for image in np.flatnonzero(scales).tolist():
            values = tensors.get(f"features.{image}")
            if values is None or values.dtype != np.int8 or not np.isfinite(scales[image]):
                raise _Record.damaged(path, f"{record.names[image]} has no valid feature map")
            offloads[image] = Offload(int(exits[image]), values, scales[image])
        return cls(
            names=tuple(record.names),
            classes=tuple(record.classes),
            skipped=tuple(record.skipped),
            exit=exits,
            margin=tensors["margin"],
            macs=np.array(record.macs),
            full_macs=record.full_macs or 0,
            payload_bits=record.payload_bits,
            _offloads=offloads,
            _backbone=record.backbone,
        )

    def __repr__(self) -> str:
        return (
            f"<Screening: {len(self)} images, {len(self._offloads)} critical, "
            f"saving {self.saving:.3f}>"
        )
