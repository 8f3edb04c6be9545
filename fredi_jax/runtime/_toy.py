"""`toy_run`: a model and its pictures that take seconds to make, to try the runtime on."""

import atexit
import functools
import logging
import shutil
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax import nnx
from PIL import Image

from fredi_jax.training._runs.run import Run
from fredi_jax.training._train import train

_CLASSES = ("fire", "forest", "flood")  # mostly red, green and blue
_PICTURES = {"train": 20, "val": 10, "test": 10}  # of each class


@functools.cache
def toy_run() -> tuple[Run, Path]:
    """Train two exits of a two-layer network on coloured noise, once in each process.

    The pictures are of 12×12 pixels. Those of `fire` are reddish, of `flood` bluish and of `forest`
    greenish; the first two are critical. Everything lies in a temporary folder, where you may write
    too, and which is removed when Python ends.

    Returns:
        The run, and the folder with its pictures in train/, val/ and test/.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> run.classes, len(run.exits)
        (['fire', 'flood', 'forest'], 2)
    """
    folder, random = Path(tempfile.mkdtemp(prefix="fredi-toy-")), np.random.default_rng(0)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    photos = folder / "photos"
    for split, count in _PICTURES.items():
        for colour, kind in enumerate(_CLASSES):
            (photos / split / kind).mkdir(parents=True)
            for number in range(count):
                pixels = random.integers(0, 156, (12, 12, 3), np.uint8)
                pixels[..., colour] += 100
                Image.fromarray(pixels).save(photos / split / kind / f"{number}.png")
    recipe: dict[str, Any] = {"model": _two_layers, "heads_only": True, "exits": "8:1,8:2"}
    advice = logging.getLogger("fredi_jax.training")  # which would say that this is only a toy
    level = advice.level
    advice.setLevel(logging.ERROR)
    try:
        return train(photos, folder / "run", critical=["fire", "flood"], **recipe), photos
    finally:
        advice.setLevel(level)


def _two_layers(rngs: nnx.Rngs) -> list[nnx.Module]:
    return [
        nnx.Sequential(nnx.Conv(inputs, 8, (3, 3), 2, rngs=rngs), jax.nn.relu) for inputs in (3, 8)
    ]
