"""16 bits in three channels, as OpenCV writes them, keep all their bits."""

import numpy as np
import pytest

from fredi_jax import InputError
from fredi_jax._images.decoding import as_rgb, decode
from fredi_jax._images.sources import open_splits
from fredi_jax._images.splits import training_and_validation, with_pixel_range

cv2 = pytest.importorskip("cv2")

VALUES = np.random.default_rng(0).integers(0, 2**16, (40, 33, 4), np.uint16)


def encoded(ending, values, *options):
    order = [2, 1, 0, 3][: values.shape[2]]
    return cv2.imencode(ending, values[..., order], options)[1].tobytes()


@pytest.mark.parametrize(
    ("ending", "channels", "options"),
    [
        (".png", 3, ()),
        (".png", 4, ()),
        (".ppm", 3, ()),
        (".tif", 3, (cv2.IMWRITE_TIFF_COMPRESSION, 1)),
        (".tif", 3, (cv2.IMWRITE_TIFF_COMPRESSION, 5)),
        (".tif", 4, (cv2.IMWRITE_TIFF_COMPRESSION, 8)),
    ],
)
def test_every_bit_is_read(ending, channels, options):
    decoded = decode(encoded(ending, VALUES[..., :channels], *options))
    np.testing.assert_array_equal(decoded, VALUES[..., :3])
    np.testing.assert_array_equal(as_rgb(decoded, None), VALUES[..., :3] >> 8)


def test_a_narrow_thermal_range_keeps_its_grey_levels(tmp_path):
    for number in range(8):
        (folder := tmp_path / "ab"[number % 2]).mkdir(exist_ok=True)
        grey = np.random.default_rng(number).integers(7400, 7601, (30, 40, 1), np.uint16)
        (folder / f"{number}.png").write_bytes(encoded(".png", grey.repeat(3, axis=2)))
    training, _ = with_pixel_range(*training_and_validation(open_splits(tmp_path), 0))
    assert training.pixel_range == (7400, 7600)
    assert len(np.unique(training.picture(0))) > 190


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (encoded(".tif", VALUES[..., :3].astype(np.float32)), "TIFF picture .* colours in floats"),
        (b"P3 1 1 65535 7400 7500 7600", "PPM of 16 bits"),
        (b"\0\0\0\x18ftypheic" + bytes(20), "HEIF picture. Convert it"),
        (bytes(128) + b"DICM\2\0", "DICOM file, and no image. Export"),
        (b"\0\0\0\x18ftypisom" + bytes(20), "video. Give it a video's ending"),
    ],
    ids=["floats", "text", "heif", "dicom", "video"],
)
def test_what_cannot_be_read_is_named(data, message):
    with pytest.raises(InputError, match=message):
        decode(data)
