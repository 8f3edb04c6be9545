"""Pictures of many shapes, and what a run's whole model says of them."""

import jax
import numpy as np
from PIL import Image

from support import tiny

SHAPES = [(8, 8), (14, 14), (12, 16), (5, 31), (90, 11), (1, 1), (120, 160), (33, 7)]


def assorted():
    """Blends of a cat and a deer, so that some are hard to tell."""
    pictures = []
    for number, share in enumerate(np.linspace(0, 1, 32)):
        blend = Image.blend(tiny.picture("cats", number), tiny.picture("deer", number), share)
        height, width = SHAPES[number % len(SHAPES)]
        pictures.append(np.asarray(blend.resize((width, height), Image.Resampling.NEAREST)))
    return pictures


def margins_of(run, pictures):
    """[picture, exit], from Pillow and one call of the Flax module."""
    pixels = {
        size: np.stack(
            [Image.fromarray(x).resize((size, size), Image.Resampling.BILINEAR) for x in pictures]
        )
        for size, _ in run.exits
    }
    logits = np.asarray(jax.jit(lambda pixels: run.model(pixels))(pixels), np.float64)
    return logits[..., 1] - logits[..., 0]


def separating_pairs(margins):
    """Thresholds far from any of the `margins`, so that rounding cannot change a decision."""
    seen = np.unique(margins)
    between = (seen[:-1] + seen[1:])[np.diff(seen) > 1e-3] / 2
    marks = np.quantile(between, [0.05, 0.25, 0.5, 0.75, 0.95], method="nearest").tolist()
    return [(low, high) for low in marks for high in marks if low <= high]
