"""The file's preprocessing, against Pillow's."""

import numpy as np
import pytest
from PIL import Image

from fredi_jax._images.decoding import resize
from fredi_jax.runtime.device.onnx.assemble import without_rule
from fredi_jax.runtime.device.onnx.nodes import Kind, Node
from fredi_jax.runtime.device.onnx.resize import _whole_part, resized, resized_frame
from fredi_jax.runtime.device.onnx.scope import Scope
from fredi_jax.runtime.device.onnx.sessions import open_session


@pytest.mark.parametrize("size", [8, 13, 96])
def test_any_picture_is_resized_to_pillows_bytes(size):
    image, random = Node("Input"), np.random.default_rng(size)
    session = open_session(without_rule(image, [resized(image, size, x) for x in (True, False)]))
    near = [1, 2, size // 2, size - 1, size, size + 1, 2 * size, 3 * size, 200]
    shapes = [(height, width) for height in near for width in near]
    for shape in [*shapes, *random.integers(1, 400, (40, 2)), (1080, 1920), (2, 3000)]:
        picture = random.integers(0, 256, (*shape, 3), np.uint8)
        expected = resize(Image.fromarray(picture), size)
        [exact], [quick] = session.run(None, {"image": picture})
        np.testing.assert_array_equal(exact, expected, err_msg=str(shape))
        assert np.abs(quick - expected).max() <= 2 and np.abs(quick - expected).mean() < 0.5


@pytest.mark.parametrize("size", [160, 224, 254])
def test_the_frames_of_cameras_get_pillows_bytes_whatever_size_is_expected(size):
    frame, random = Node("Input"), np.random.default_rng(size)
    session = open_session(without_rule(frame, [resized_frame(frame, size, (480, 640))]))
    for shape in (480, 640), (640, 480), (720, 1280), (120, 160), (288, 352), (254, 2 * 127 + 2):
        for levels in ([0, 255], range(256)):
            picture = random.choice(np.array(levels, np.uint8), (*shape, 3))
            [[found]] = session.run(None, {"image": picture})
            np.testing.assert_array_equal(found, resize(Image.fromarray(picture), size), str(shape))


def test_sums_beside_every_half_round_as_whole_numbers_do():
    scope, total = Scope(), Node("Input")
    scope.input(total, "total", Kind(np.int32))
    session = open_session(scope.model({"bytes": (_whole_part(total), Kind(np.uint8))}))
    totals = (np.arange(2 * 255 + 1)[:, None] * 2**21 + np.arange(-300, 300)).clip(0)
    [found] = session.run(None, {"total": totals.astype(np.int32)})
    np.testing.assert_array_equal(found, (totals + 2**21) >> 22)
