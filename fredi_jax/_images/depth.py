"""Pictures of more than 8 bits: the range that a corpus uses, and their way to bytes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fredi_jax._images.reading import PixelRange

FEW_LEVELS = 64  # of the 256; a corpus that keeps more without a range needs none

_STRAY_SHARE = 0.001  # of a picture's pixels, at each end, that may be dead or hot
_STRAY_PICTURES = 0.01  # the share of a corpus that may lie far from the rest
_HEADROOM = 0.25  # of the usual range, at each end, for the pixels beyond it
_FILL_GAP = 4  # times the spread of the other pixels
_SAMPLED_PIXELS = 2**18


class Extent(NamedTuple):
    """The values of one picture: its extremes, and those without its stray pixels."""

    least: float
    low: float
    high: float
    most: float
    is_float: bool


def to_bytes(pixels: np.ndarray, pixel_range: PixelRange | None) -> np.ndarray:
    """Pixels of any depth as bytes, with `pixel_range` from black to white and NaN black.

    Bytes stay as they are. Without a range, integers span 16 bits and floats 0 to 255.
    """
    if pixels.dtype == np.uint8:
        return pixels
    if pixel_range is not None:
        low, high = pixel_range
        inside = pixels.astype(np.float64).clip(low, high)
        return np.nan_to_num(np.rint((inside - low) * (255 / (high - low)))).astype(np.uint8)
    if pixels.dtype.kind == "f":
        return np.nan_to_num(pixels).clip(0, 255).astype(np.uint8)
    return (pixels.astype(np.int64).clip(0, 65535) >> 8).astype(np.uint8)


def extent(pixels: np.ndarray) -> Extent | None:
    """The values that a picture uses, or None if it has no finite one."""
    flat = pixels.ravel()
    # An odd step does not fall on the same few columns of an even width.
    values = np.sort(flat[:: flat.size // _SAMPLED_PIXELS | 1].astype(np.float64))
    values = _without_fill(values[np.isfinite(values)])
    if not values.size:
        return None
    stray = int(np.ceil(_STRAY_SHARE * values.size)) * (values.size > 2)
    least, low, high, most = values[[0, stray, -1 - stray, -1]].tolist()
    return Extent(least, low, high, most, pixels.dtype.kind == "f")


def _without_fill(values: np.ndarray) -> np.ndarray:
    """Sorted values, less one far from the rest at either end, such as a border of 0 or −9999."""
    if not values.size:
        return values
    start, stop = values.searchsorted(values[0], "right"), values.searchsorted(values[-1], "left")
    if stop - start < 2 or values[start] == values[stop - 1]:
        return values
    gap = _FILL_GAP * (values[stop - 1] - values[start])
    first = start if values[start] - values[0] > gap else 0
    return values[first : stop if values[-1] - values[stop - 1] > gap else None]


def common_range(extents: Sequence[Extent]) -> PixelRange:
    """From the least value to the greatest, unless a few pixels or pictures lie far outside."""
    least, lows, highs, most, _ = np.array(extents).T
    low = np.quantile(lows, _STRAY_PICTURES, method="nearest")
    high = np.quantile(highs, 1 - _STRAY_PICTURES, method="nearest")
    room = _HEADROOM * (high - low) or np.inf
    return float(max(least.min(), low - room)), float(min(most.max(), high + room))


def levels(extents: Sequence[Extent], pixel_range: PixelRange | None) -> int:
    """How many of the 256 grey levels these pictures span as bytes."""
    kind = np.float64 if any(one.is_float for one in extents) else np.int64
    low, high = to_bytes(np.array(common_range(extents)).astype(kind), pixel_range).tolist()
    return high - low + 1


def needed_range(extents: Sequence[Extent]) -> PixelRange | None:
    """The range of these pictures, or None if they keep their contrast without one."""
    low, high = common_range(extents)
    white = 255 if any(one.is_float for one in extents) else 65535
    if low == high or (low >= 0 and high <= white and levels(extents, None) > FEW_LEVELS):
        return None
    return low, high


def lost_contrast(pixels: np.ndarray, pixel_range: PixelRange | None) -> str | None:
    """A complaint if a picture with some detail becomes all but blank as bytes."""
    glance = pixels[:: len(pixels) // 64 + 1, :: pixels.shape[1] // 64 + 1]
    if np.ptp(to_bytes(glance, pixel_range)) > 1 or (found := extent(glance)) is None:
        return None
    low, high = pixel_range or (0, 255 if found.is_float else 65535)
    if found.low == found.high or (pixel_range and low <= found.low and found.high <= high):
        return None  # it is blank, or merely dull beside the rest of its corpus
    return (
        f"has values from {found.low:g} to {found.high:g}, and is blank in the run's pixel range "
        f"of {low:g} to {high:g}. Train on pictures like it, or with another --pixel-range."
    )
