"""An early-exit network: a sequence of stages and pooled linear heads on their outputs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, UInt8

from fredi_jax.models._exits import Exit, Pooling, passes
from fredi_jax.models._layers import Head, pool

_IMAGENET_MEAN = 255 * np.array([0.485, 0.456, 0.406], np.float32)
_IMAGENET_DEVIATION = 255 * np.array([0.229, 0.224, 0.225], np.float32)

Pixels = UInt8[Array, "image height width 3"]
FeatureMaps = Float[Array, "image height width channel"]


@dataclass(frozen=True)
class Architecture:
    """What a model's file describes."""

    stages: Sequence[nnx.Module]
    channels: Sequence[int]  # of each stage's output
    classifier: str = ""  # name of the ImageNet classifier in weight files; the heads replace it
    timm_names: Mapping[str, str] = field(default_factory=dict)  # by torchvision's, if different


def normalise(pixels: Pixels, dtype: DTypeLike = jnp.float32) -> FeatureMaps:
    """RGB bytes as the input of the first stage, with ImageNet's normalisation."""
    # Whole rows at a time: a loop over three channels would not vectorise.
    images, height, width, _ = pixels.shape
    rows = jnp.asarray(pixels).reshape(images, height, 3 * width).astype(jnp.float32)
    rows = (rows - np.tile(_IMAGENET_MEAN, width)) / np.tile(_IMAGENET_DEVIATION, width)
    return rows.astype(dtype).reshape(pixels.shape)


def _at_size(pixels: Pixels | Mapping[int, Pixels], size: int) -> Pixels:
    if isinstance(pixels, Mapping):
        return pixels[size]
    if pixels.shape[1:3] == (size, size):
        return pixels
    shape = (len(pixels), size, size, 3)
    resized = jax.image.resize(jnp.asarray(pixels, jnp.float32), shape, "bilinear")
    return jnp.round(resized).astype(jnp.uint8)


class Backbone(nnx.Module):
    """An early-exit model: stages, and a head of pooling and a linear layer for each exit.

    `build` makes one. Batch norms use their stored statistics, and dropout is off, unless
    `training`.

    Attributes:
        stages: each is called as `stage(x, training)` on [image, height, width, channel].
        heads: one for each exit.
        channels: of each stage's output.
        chosen: the (size, stage) of each exit, or None for an exit after every stage.
        pooling: of all heads: the `mean` over places, or a soft `peak`.

    Args:
        architecture: the stages and their channels.

    Examples:
        >>> from fredi_jax import models
        >>> model = models.build(lambda rngs: [nnx.Conv(3, 8, (3, 3), rngs=rngs)], size=8)
        >>> model(np.zeros((5, 8, 8, 3), np.uint8)).shape
        (5, 1, 2)
    """

    def __init__(self, architecture: Architecture) -> None:
        self.stages = nnx.List(architecture.stages)
        self.channels = tuple(architecture.channels)
        self.place_exits(None)

    def place_exits(self, chosen: Sequence[Exit] | None, pooling: Pooling = "mean") -> None:
        """Replace the heads by untrained ones.

        Args:
            chosen: the exits in their order, or None for one after every stage.
            pooling: of the heads, `mean` or `peak`.
        """
        stages = range(1, len(self.stages) + 1) if chosen is None else [x.stage for x in chosen]
        self.chosen = None if chosen is None else tuple(chosen)
        self.pooling = pooling
        self.heads = nnx.List(Head(self.channels[stage - 1], pooling) for stage in stages)

    @property
    def exits(self) -> int:
        """The number of exits."""
        return len(self.heads)

    def maps(
        self,
        pixels: Pixels,
        depth: int | None = None,
        *,
        training: bool = False,
        dtype: DTypeLike = jnp.float32,
    ) -> list[FeatureMaps]:
        """Run the stages without the heads.

        Args:
            pixels: RGB bytes.
            depth: how many stages to run; by default all.
            training: use and update the batch's statistics, and switch dropout on.
            dtype: the type that the stages compute in.

        Returns:
            The feature maps after each stage.
        """
        maps = [normalise(pixels, dtype)]
        for stage in list(self.stages)[:depth]:
            maps.append(stage(maps[-1], training))
        return maps[1:]

    def pooled(
        self,
        pixels: Pixels,
        depth: int | None = None,
        *,
        training: bool = False,
        dtype: DTypeLike = jnp.float32,
    ) -> list[Float[Array, "image channel"]]:
        """Run the stages, and average each one's output over its places.

        Args:
            pixels: RGB bytes.
            depth: how many stages to run; by default all.
            training: use and update the batch's statistics, and switch dropout on.
            dtype: the type that the stages compute in.

        Returns:
            The pooled features after each stage, in float32.
        """
        return list(map(pool, self.maps(pixels, depth, training=training, dtype=dtype)))

    def __call__(
        self,
        pixels: Pixels | Mapping[int, Pixels],
        *,
        training: bool = False,
        dtype: DTypeLike = jnp.float32,
    ) -> Float[Array, "image exit 2"]:
        """Run every exit.

        Args:
            pixels: RGB bytes. With chosen exits, either a batch for each of their sizes, or one
                batch of pictures, which is resized to each as Pillow would, up to rounding.
            training: use and update the batch's statistics, and switch dropout on.
            dtype: the type that the stages compute in.

        Returns:
            The logits (normal, critical) of every exit.
        """
        run = partial(self.maps, training=training, dtype=dtype)
        if self.chosen is None:
            [batch] = pixels.values() if isinstance(pixels, Mapping) else [pixels]
            seen = run(batch)
        else:
            sizes = passes(self.chosen).items()
            maps = {size: run(_at_size(pixels, size), stages[-1]) for size, stages in sizes}
            seen = [maps[size][stage - 1] for size, stage in self.chosen]
        return jnp.stack([head.logits(x) for head, x in zip(self.heads, seen, strict=True)], 1)
