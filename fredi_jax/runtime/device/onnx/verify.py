"""Comparing a translation with its run, before anything is written."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image

from fredi_jax._base.errors import InputError
from fredi_jax._images.decoding import resize
from fredi_jax.models._change import no_background, see_change
from fredi_jax.runtime.device.onnx.assemble import without_rule
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Node
from fredi_jax.runtime.device.onnx.runners import EVERY_EXIT, Runner
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.runtime.device.stages import compiled
from fredi_jax.training._runs.run import Run

_TOLERANCE = 1e-3  # of a feature map's norm; float32 rounding comes to about 1e-6
_MARGIN_TOLERANCE = 1e-2  # of the margin, or of 1; a head may amplify that rounding
_MOST_LEVELS = 2  # by which a resized byte may differ from Pillow's: one for each axis


def patterns(size: int, side: int | None = None) -> list[np.ndarray]:
    """Coloured blotches with grain: squares of a `side`, or wide, tall and smaller than `size`."""
    random, found = np.random.default_rng(0), []
    shapes = [(size + 5, 2 * size + 1), (3 * size, size + 2), (size // 2, size - 1)]
    for height, width in [(side, side)] * len(shapes) if side else shapes:
        coarse = Image.fromarray(random.integers(0, 256, (5, 6, 3), np.uint8))
        smooth = np.asarray(coarse.resize((width, height), Image.Resampling.BICUBIC))
        found.append((smooth + random.normal(0, 20, smooth.shape)).clip(0, 255).astype(np.uint8))
    return found


def opened(model: Any, threads: int = 1) -> Any:
    """A session for a model that was just made."""
    try:
        return open_session(model, threads)
    except InputError:
        raise
    except Exception as error:  # the runtime's errors have no common class
        raise _refusal(f"ONNX Runtime does not take it ({str(error).strip()})") from error


def check_against_run(
    run: Run,
    pictures: Sequence[np.ndarray],
    image: Node,
    pixels: dict[int, Node],
    exits: Sequence[ExitNodes],
    planar: bool,
) -> np.ndarray:
    """The run's margins on the `pictures`, if the nodes give its pixels and its feature maps."""
    results = [*pixels.values(), *(exit.features for exit in exits)]
    session, stages = opened(without_rule(image, results)), compiled(run).by_exit
    margins = np.zeros((len(pictures), len(exits)))
    for number, picture in enumerate(pictures):
        found = session.run(None, {"image": picture})
        rows = {size: x[0].astype(np.uint8) for size, x in zip(pixels, found, strict=False)}
        for size, row in rows.items():
            if (
                np.abs(resize(Image.fromarray(picture), size) - row.astype(int)).max()
                > _MOST_LEVELS
            ):
                raise _refusal(f"its pictures of {size} px are not Pillow's")
        for exit, (size, stage) in enumerate(run.exits):
            [rows[size]], [margins[number, exit]] = stages.run(exit, [rows[size]], False)
            expected, [ours] = np.asarray(rows[size]), found[len(pixels) + exit]
            ours = ours.transpose(1, 2, 0) if planar else ours
            error = np.linalg.norm(ours - expected) if ours.shape == expected.shape else np.inf
            if not error <= _TOLERANCE * np.linalg.norm(expected):
                raise _refusal(f"its feature map after stage {stage} at {size} px is not the run's")
    return margins


def check_change(on_frames: Runner, on_changes: Runner, size: int) -> None:
    """Refuse a model that does not see in a few frames the change that training would."""
    scene, *others = patterns(size, 2 * size)
    background, kept, found, expected = no_background(size), None, [], []
    for frame in (scene, *(scene - scene // 8 + other // 8 for other in others)):
        change, background = see_change(resize(Image.fromarray(frame), size), background)
        _, margins, kept = on_frames.run(frame, EVERY_EXIT, kept)
        found.append(margins)
        expected.append(on_changes.run(change, EVERY_EXIT)[1])
    largest_error(np.array(found), np.array(expected))


def largest_error(found: np.ndarray, expected: np.ndarray) -> float:
    """The largest difference between a float file's margins and the run's, if it is rounding."""
    error = np.abs(found - expected)
    if not (error <= _MARGIN_TOLERANCE * np.maximum(np.abs(expected), 1)).all():
        raise _refusal(f"its margins are up to {error.max():.2g} from the run's")
    return float(error.max())


def _refusal(cause: str) -> InputError:
    return InputError(
        f"The model was translated to ONNX, but {cause}, so nothing was written. A layer may be "
        "random, not finite, or mix the images of a batch. fredi screen runs the model in JAX."
    )
