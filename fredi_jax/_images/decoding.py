"""From the bytes of an image file to RGB pixels of one size."""

import io
import math

import numpy as np
from PIL import Image, ImageOps, UnidentifiedImageError

from fredi_jax._base.errors import InputError
from fredi_jax._base.formats import signatures
from fredi_jax._images import deep_colour
from fredi_jax._images.depth import to_bytes
from fredi_jax._images.reading import PixelRange

MAX_PIXELS = 80_000_000
MAX_BYTES = 256 * 2**20

# Pillow knows more formats, and hands some of them to outside programs.
_FORMATS = ("JPEG", "PNG", "BMP", "GIF", "TIFF", "WEBP", "PPM", "AVIF")
_TOO_LARGE = f"more than the limit of {MAX_PIXELS:,} pixels"
_ENOUGH_SIDE = 1024  # a JPEG of twice this or more is decoded at a fraction of its size
_CROP_AREA = (0.5, 1.0)
_CROP_ASPECT = math.log(4 / 3)


def check_bytes(count: int) -> None:
    """Refuse a file that is too long to be read as an image."""
    if count > MAX_BYTES:
        raise InputError(f"{count:,} bytes, more than the limit of {MAX_BYTES:,}")


def check_pixels(width: int, height: int) -> None:
    """Refuse a picture that is too large to be decoded."""
    if width * height > MAX_PIXELS:
        raise InputError(f"{width}×{height}, {_TOO_LARGE}")


def decode(data: bytes) -> Image.Image | np.ndarray:
    """An upright RGB image, or the values of one with more than 8 bits.

    The content decides the format; transparency is dropped.
    """
    Image.init()  # AVIF is not in every build
    try:
        image = Image.open(io.BytesIO(data), formats=[x for x in _FORMATS if x in Image.OPEN])
    except Image.DecompressionBombError as error:
        raise InputError(_TOO_LARGE) from error
    except UnidentifiedImageError as error:
        raise InputError(_unknown(data)) from error
    check_pixels(*image.size)
    if (deep := deep_colour.values(image, data)) is not None:
        return deep
    image.draft(None, (_ENOUGH_SIDE, _ENOUGH_SIDE))
    ImageOps.exif_transpose(image, in_place=True)
    if image.mode.startswith(("I", "F")):
        return np.asarray(image)
    return (image.convert("RGBA") if image.mode == "P" else image).convert("RGB")


def _unknown(data: bytes) -> str:
    found, known = signatures.of_bytes(data), ", ".join(_FORMATS)
    if found is None:
        return f"not an image in a known format ({known})"
    if found.key == "video":
        return f"this is {found.name}. Give it a video's ending, such as .mp4"
    if found.key != "picture":
        return f"this is {found.name}, and no image. {found.way_out}".strip()
    if found.name.split()[1].upper() not in _FORMATS:
        return f"this is {found.name}. Convert it to one of {known}"
    return (
        f"this is {found.name} that is damaged, or of a kind that cannot be read, such as colours "
        "in floats. Save it as PNG, or as a grey TIFF"
    )


def as_rgb(decoded: Image.Image | np.ndarray, pixel_range: PixelRange | None) -> Image.Image:
    """What `decode` gave, in 8 bits."""
    if isinstance(decoded, np.ndarray):
        return Image.fromarray(to_bytes(decoded, pixel_range)).convert("RGB")
    return decoded


def resize(image: Image.Image, size: int) -> np.ndarray:
    """The whole image as [size, size, 3] bytes."""
    return np.asarray(image.resize((size, size), Image.Resampling.BILINEAR))


def crop_and_flip(image: Image.Image, size: int, random: np.random.Generator) -> np.ndarray:
    """A random part of the image as [size, size, 3] bytes, mirrored half of the time."""
    area = random.uniform(*_CROP_AREA)
    aspect = math.exp(random.uniform(-_CROP_ASPECT, _CROP_ASPECT))
    width = image.width * min(1, math.sqrt(area * aspect))
    height = image.height * min(1, math.sqrt(area / aspect))
    left, top = random.uniform(0, image.width - width), random.uniform(0, image.height - height)
    box = (left, top, min(left + width, image.width), min(top + height, image.height))
    pixels = np.asarray(image.resize((size, size), Image.Resampling.BILINEAR, box))
    return pixels[:, ::-1] if random.random() < 0.5 else pixels
