"""An early-exit network: a sequence of stages with a pooled linear head after each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Float, UInt8

from fredi_jax.models._layers import Chain, Head

_IMAGENET_MEAN = 255 * np.array([0.485, 0.456, 0.406], np.float32)
_IMAGENET_DEVIATION = 255 * np.array([0.229, 0.224, 0.225], np.float32)

Pixels = UInt8[Array, "image height width 3"]
FeatureMaps = Float[Array, "image height width channel"]


@dataclass(frozen=True)
class Architecture:
    """What a model's file describes."""

    stages: Sequence[Chain]
    channels: Sequence[int]  # of each stage's output
    classifier: str  # name of the ImageNet classifier in weight files, which the heads replace
    timm_names: Mapping[str, str] = field(default_factory=dict)  # by torchvision's, if different


def normalise(pixels: Pixels, dtype: DTypeLike = jnp.float32) -> FeatureMaps:
    """RGB bytes as the input of the first stage, with ImageNet's normalisation."""
    # Whole rows at a time: a loop over three channels would not vectorise.
    images, height, width, _ = pixels.shape
    rows = jnp.asarray(pixels).reshape(images, height, 3 * width).astype(jnp.float32)
    rows = (rows - np.tile(_IMAGENET_MEAN, width)) / np.tile(_IMAGENET_DEVIATION, width)
    return rows.astype(dtype).reshape(pixels.shape)


def pool(features: FeatureMaps) -> Float[Array, "image channel"]:
    """Global average pooling, in float32."""
    return features.mean((1, 2), dtype=jnp.float32)


class Backbone(nnx.Module):
    """Stages and their heads. Batch norms use their stored statistics unless `training`."""

    def __init__(self, architecture: Architecture) -> None:
        self.stages = nnx.List(architecture.stages)
        self.heads = nnx.List(Head(channels) for channels in architecture.channels)
        self.channels = tuple(architecture.channels)

    @property
    def exits(self) -> int:
        return len(self.stages)

    def stage(self, index: int, x: FeatureMaps) -> tuple[FeatureMaps, Float[Array, "image 2"]]:
        """Run one stage on the output of the one before; return its features and its logits."""
        features = self.stages[index](x, False)
        return features, self.heads[index](pool(features))

    def pooled(
        self, pixels: Pixels, *, training: bool = False, dtype: DTypeLike = jnp.float32
    ) -> list[Float[Array, "image channel"]]:
        """What each head sees. The stages compute in `dtype`."""
        x, pooled = normalise(pixels, dtype), []
        for stage in self.stages:
            x = stage(x, training)
            pooled.append(pool(x))
        return pooled

    def __call__(
        self, pixels: Pixels, *, training: bool = False, dtype: DTypeLike = jnp.float32
    ) -> Float[Array, "image exit 2"]:
        """The logits (normal, critical) of every exit."""
        pooled = self.pooled(pixels, training=training, dtype=dtype)
        return jnp.stack([head(x) for head, x in zip(self.heads, pooled, strict=True)], axis=1)
