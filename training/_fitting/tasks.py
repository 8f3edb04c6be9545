"""What the epochs train: the whole network, or the heads on its frozen features."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array
from jaxtyping import Float

from fredi_jax._images.decoding import crop_and_flip
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.models._layers import Head
from fredi_jax.training._fitting.heads import stage_columns, stage_features
from fredi_jax.training._fitting.step import compute_dtype
from fredi_jax.training._recipe import Recipe, all_sizes

_FLOOR = 1e-3  # added to each deviation, since a dead channel has none
_ROWS = 4096


class Task(NamedTuple):
    """A network to train, its inputs by index, and how it becomes the run's model."""

    network: nnx.Module
    inputs: Callable[[int, int, np.ndarray], np.ndarray]  # of an epoch, a step in it, and indices
    validation_inputs: Callable[[np.ndarray], np.ndarray]
    keep: Callable[[Any, list[int]], Backbone]  # of the trained network and the exits it improves


def whole_task(model: Backbone, recipe: Recipe, training: Images, validation: Images) -> Task:
    """All stages and heads. Where exits will have several sizes, the batches take them in turn."""
    sizes = all_sizes(recipe)

    def inputs(epoch: int, step: int, indices: np.ndarray) -> np.ndarray:
        size = sizes[(epoch + step) % len(sizes)]
        if not recipe.augment:
            return training.pixels(indices, size)
        # Seeded for each image, so that the crops do not depend on how a batch is shared out.
        randoms = (np.random.default_rng([recipe.seed, epoch, index + 1]) for index in indices)
        pairs = zip(map(training.picture, indices), randoms, strict=True)
        return np.stack([crop_and_flip(picture, size, random) for picture, random in pairs])

    checked = partial(validation.pixels, size=recipe.size)
    return Task(model, inputs, checked, keep=lambda trained, exits: trained)


def heads_task(model: Backbone, recipe: Recipe, training: Images, validation: Images) -> Task:
    """The head after each stage. Every image passes through the stages once."""
    (features, _), (checked, _) = (
        stage_features(model, images, recipe.size, compute_dtype(recipe))
        for images in (training, validation)
    )
    return Task(
        network=_Heads(model.channels, features),
        inputs=lambda epoch, step, indices: features[indices],
        validation_inputs=checked.__getitem__,
        keep=lambda heads, exits: heads.folded_into(model, exits),
    )


class _Heads(nnx.Module):
    """Heads on standardised features, so that one learning rate suits every exit."""

    def __init__(self, channels: Sequence[int], features: np.ndarray) -> None:
        self.heads = nnx.List(map(Head, channels))
        mean = features.mean(0, dtype=np.float64)
        parts = (features[start : start + _ROWS] for start in range(0, len(features), _ROWS))
        variance = sum(np.square(part - mean).sum(0) for part in parts) / len(features)
        self.mean = nnx.BatchStat(mean.astype(np.float32))
        self.deviation = nnx.BatchStat((np.sqrt(variance) + _FLOOR).astype(np.float32))

    def __call__(self, features: Array, **_: object) -> Float[Array, "image exit 2"]:
        standard = (features - self.mean[...]) / self.deviation[...]
        parts = zip(self.heads, self.columns(), strict=True)
        return jnp.stack([head(standard[:, columns]) for head, columns in parts], axis=1)

    def columns(self) -> list[slice]:
        return stage_columns(head.kernel.shape[0] for head in self.heads)

    def folded_into(self, model: Backbone, exits: Sequence[int]) -> Backbone:
        """Give `model` the heads at `exits`, with the standardisation folded into them."""
        for index in exits:
            head, columns = self.heads[index], self.columns()[index]
            kernel = head.kernel.get_value() / self.deviation.get_value()[columns, None]
            bias = head.bias.get_value() - self.mean.get_value()[columns] @ kernel
            model.heads[index].kernel.set_value(kernel)
            model.heads[index].bias.set_value(bias)
        return model
