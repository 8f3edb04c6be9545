"""What a device sends to its server: one exit's feature map in int8."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import ArrayLike, Float, Int8

from fredi_jax.runtime.device.flow import flow
from fredi_jax.runtime.device.stages import Stages

_LEVELS = 127
_SCALE_BYTES = 4


class Offload(NamedTuple):
    """The feature map at `exit` is `values * scale`, to within half of `scale`."""

    exit: int
    values: Int8[np.ndarray, "height width channel"]
    scale: np.float32

    @classmethod
    def of(cls, exit: int, features: Float[ArrayLike, "height width channel"]) -> Self:
        """Quantise symmetrically, so that the largest magnitude becomes 127."""
        exact = np.asarray(features)
        scale = np.maximum(np.abs(exact).max() / np.float32(_LEVELS), np.finfo(np.float32).tiny)
        return cls(exit, np.rint(exact / scale).astype(np.int8), scale)

    @property
    def bytes(self) -> int:
        """Its size on the link, the scale included."""
        return self.values.size + _SCALE_BYTES

    def restored(self) -> Float[np.ndarray, "height width channel"]:
        """The feature map as the server sees it."""
        return self.values * self.scale


def resume(stages: Stages, offloads: Sequence[Offload]) -> Iterator[tuple[int, np.ndarray]]:
    """Each offload's index with the last stage's feature map, in no particular order."""
    unfinished = []
    for index, offload in enumerate(offloads):
        if offload.exit == stages.exits - 1:
            yield index, offload.restored()
        else:
            unfinished.append((index, offload))
    arrivals = ((index, offload.exit + 1, offload.restored()) for index, offload in unfinished)
    for departure in flow(stages, arrivals, len(unfinished), lambda margin: False):
        yield departure.image, np.asarray(departure.features)
