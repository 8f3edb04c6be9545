"""What the epochs train: the whole network, or the heads on its frozen features."""

from functools import partial

import numpy as np

from fredi_jax._images.decoding import crop_and_flip
from fredi_jax._images.images import Images
from fredi_jax.models._backbone import Backbone
from fredi_jax.training._fitting.heads import Heads, stage_features
from fredi_jax.training._fitting.loop import Task
from fredi_jax.training._fitting.step import compute_dtype
from fredi_jax.training._recipe import Recipe, all_sizes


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

    return Task(
        network=model,
        inputs=inputs,
        validation_inputs=partial(validation.pixels, size=recipe.size),
        keep=lambda trained, exits: trained,
    )


def heads_task(model: Backbone, recipe: Recipe, training: Images, validation: Images) -> Task:
    """The head after each stage. Every image passes through the stages once."""
    features, _ = stage_features(model, training, recipe.size, compute_dtype(recipe))
    validation_features, _ = stage_features(model, validation, recipe.size, compute_dtype(recipe))

    def keep(heads: Heads, exits: list[int]) -> Backbone:
        heads.fold_into(model, exits)
        return model

    return Task(
        network=Heads(model.channels, features),
        inputs=lambda epoch, step, indices: features[indices],
        validation_inputs=validation_features.__getitem__,
        keep=keep,
    )
