"""The change view of a file, against that of training."""

import numpy as np

from fredi_jax.models._change import no_background, see_change
from fredi_jax.runtime.device.onnx import change
from fredi_jax.runtime.device.onnx.nodes import Kind, Node
from fredi_jax.runtime.device.onnx.scope import Scope
from fredi_jax.runtime.device.onnx.sessions import open_session

SIZE = 17


def session_of(nodes, frame_type):
    scope, frame, background = Scope(), Node("Input"), Node("Input")
    scope.input(frame, "frame", Kind(frame_type))
    scope.input(background, "background", Kind(np.float32))
    seen, following = nodes(frame, background)
    outputs = {"seen": (seen, Kind(frame_type)), "following": (following, Kind(np.float32))}
    return open_session(scope.model(outputs))


def planes(x):
    return x.transpose(2, 0, 1)[None].astype(np.float32)


def test_both_layouts_give_the_bytes_and_the_background_of_training():
    on_bytes = session_of(lambda *x: change.of_bytes(*x, SIZE), np.uint8)
    on_planes = session_of(change.of_planes, np.float32)
    frames = np.random.default_rng(0).integers(0, [60, 120, 256], (30, SIZE, SIZE, 3), np.uint8)
    frames[0] = 0
    before, differing = no_background(SIZE), 0
    for frame in frames:
        seen, after = see_change(frame, before)
        rows = on_bytes.run(None, {"frame": frame, "background": before.reshape(SIZE, -1)})
        planar = on_planes.run(None, {"frame": planes(frame), "background": planes(before)})
        np.testing.assert_array_equal(rows[1], after.reshape(SIZE, -1))
        np.testing.assert_array_equal(planar[1], planes(after))
        differing += np.abs(rows[0] - seen.astype(int)).sum() + abs(planar[0] - planes(seen)).sum()
        before = after
    assert differing <= 3  # the means are summed in another order
