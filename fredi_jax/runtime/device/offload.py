"""What a device sends to its server: one exit's feature map in int8."""

from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int8

LEVELS = 127
LEAST_SCALE = np.finfo(np.float32).tiny

_SCALE_BYTES = 4


class Offload(NamedTuple):
    """The feature map at `exit` is `values * scale`, to within half of `scale`."""

    exit: int
    values: Int8[np.ndarray, "height width channel"]
    scale: np.float32

    @classmethod
    def of(cls, exit: int, features: Any) -> Self:
        """Quantise a feature map symmetrically, so that the largest magnitude becomes 127."""
        exact = np.asarray(features)
        scale = np.maximum(np.abs(exact).max() / np.float32(LEVELS), LEAST_SCALE)
        return cls(exit, np.rint(exact / scale).astype(np.int8), scale)

    @property
    def bytes(self) -> int:
        """Its size on the link, the scale included."""
        return self.values.size + _SCALE_BYTES

    def restored(self) -> Float[np.ndarray, "height width channel"]:
        """The feature map as the server sees it."""
        return self.values * self.scale


class Verdict(NamedTuple):
    """Where an image left, its margin there, and its offload if it is critical."""

    exit: int
    margin: float
    offload: Offload | None
