"""Pictures of 16 bits in each of several channels, of which Pillow keeps only the upper 8."""

import io
import re
import sys
from typing import Any

import numpy as np
from PIL import Image, ImageFile, ImageOps

from fredi_jax._base.errors import InputError

_BITS_PER_SAMPLE, _PLANAR = 258, 284  # tags of TIFF
_OTHER_ORDER = {"B": "L", "L": "B", "N": "B" if sys.byteorder == "little" else "L"}


def values(image: ImageFile.ImageFile, data: bytes) -> np.ndarray | None:
    """The upright values of such a picture, just opened from `data`; None for any other."""
    if image.mode not in ("RGB", "RGBA") or not image.tile:
        return None
    tile: Any = image.tile[0]
    codec, _, start, arguments = tile
    if image.format == "PPM" and codec.startswith("ppm") and arguments[-1] > 255:
        if codec != "ppm":
            raise InputError("this is a PPM of 16 bits, written as text. Save it as PNG")
        shape = image.height, image.width, 3
        stored = np.frombuffer(data, ">u2", np.prod(shape), start).reshape(shape)
        return (stored.astype(np.int64) * 65535 // arguments[-1]).astype(np.uint16)
    tags = getattr(image, "tag_v2", {})
    if tags.get(_PLANAR) == 2 and 16 in tags.get(_BITS_PER_SAMPLE, ()):
        raise InputError("this is a TIFF of 16 bits with a plane for each colour. Save it as PNG")
    stored_as = arguments[0] if isinstance(arguments, tuple) else arguments
    if stored_as == "LA;16B":  # its four bytes are the grey's two and the alpha's two
        both = _decoded_as(data, "RGBA")
        return both[..., 0] << 8 | both[..., 1]
    if not (match := re.fullmatch(r"(RGB[AX]?;16)([BLN])", str(stored_as))):
        return None
    # Told that the bytes are in the other order, Pillow keeps the lower 8 bits.
    upper, lower = (_decoded_as(data, match[1] + x) for x in (match[2], _OTHER_ORDER[match[2]]))
    return (upper << 8 | lower)[..., :3]


def _decoded_as(data: bytes, stored_as: str) -> np.ndarray:
    image = Image.open(io.BytesIO(data), formats=["PNG", "TIFF"])
    image.tile = [
        tile._replace(
            args=(stored_as, *tile.args[1:]) if isinstance(tile.args, tuple) else stored_as
        )
        for tile in image.tile
    ]
    ImageOps.exif_transpose(image, in_place=True)
    return np.asarray(image).astype(np.uint16)
