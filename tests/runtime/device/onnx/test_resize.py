"""The file's preprocessing, against Pillow's."""

import numpy as np
import pytest
from PIL import Image

from fredi_jax._images.decoding import resize
from fredi_jax.runtime.device.onnx.assemble import without_rule
from fredi_jax.runtime.device.onnx.nodes import Node
from fredi_jax.runtime.device.onnx.resize import resized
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
