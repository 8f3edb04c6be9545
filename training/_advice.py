"""What a user should hear before a run starts: too few images, rare classes, idle options."""

import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed
from fredi_jax._images.images import Images
from fredi_jax.models._builders import is_builder_name
from fredi_jax.training._recipe import Recipe, epochs_to_train, flag, kept_by
from fredi_jax.training._runs.record import RECORD, Record

_log = logging.getLogger(__name__)

_FEW = 100  # images of a class, a tenth of which is too few to measure anything by
_FEW_TO_VALIDATE = 10
_FEW_TO_CHOOSE = 30
_RARE = 0.2  # share of the training images
_FOR_EPOCHS = ("epochs", "learning_rate", "weight_decay", "schedule", "exit_weights", "keep")


def stages_have_seen(record: Record) -> bool:
    """Whether the stages learn from the training images, in this run or in that of --weights."""
    if not record.recipe.heads_only:
        return True
    source = Path(record.recipe.weights or "").expanduser()
    folder = source.parent if source.is_file() else source
    if not (record.recipe.weights and (folder / RECORD).is_file()):
        return False
    try:
        other = Record.read(folder)
    except InputError:  # another program's file of that name
        return False
    seen = not other.recipe.heads_only and other.corpus.fingerprint == record.corpus.fingerprint
    if seen and other.recipe.seed != record.recipe.seed:
        _log.warning(
            "%s was trained on these images with --seed %d. Without a val folder, another seed "
            "holds out images that it has learned from, and the figures will flatter it.",
            *(folder, other.recipe.seed),
        )
    return seen


def check_counts(recipe: Recipe, training: Images, validation: Images, seen: bool) -> None:
    """Warn of small and rare classes. `seen` says that validation images will judge the exits."""
    counts = Counter(training.classes) + Counter(validation.classes)
    if few := [f"{kind} ({count})" for kind, count in sorted(counts.items()) if count < _FEW]:
        _log.warning("Classes with few images: %s. Expect rough figures for them.", listed(few))
    normal, critical = np.bincount(validation.labels(recipe.critical), minlength=2)
    among = f"{critical} critical and {normal} normal images"
    if seen and not min(normal, critical):
        raise InputError(
            f"{validation.source}: the exits are calibrated on the validation images, which are "
            f"{among}. Add both kinds to them."
        )
    if seen and min(normal, critical) < _FEW_TO_CHOOSE:
        _log.warning(
            "The exits will rest on only %s, those for validation, as the stages have learned "
            "from the others. A larger val folder would help.",
            among,
        )
    elif min(normal, critical) < _FEW_TO_VALIDATE and not few:
        _log.warning("Validation has only %s, so its figures are rough.", among)
    share = training.labels(recipe.critical).mean()
    by_accuracy = epochs_to_train(recipe) and kept_by(recipe) == "accuracy" and not recipe.keep
    if min(share, 1 - share) < _RARE and by_accuracy and not recipe.balance:
        _log.warning(
            "%.1f%% of the training images are critical, so always giving one answer has an "
            "accuracy of %.3f. Judge by AUC and average precision, and consider --balance "
            "--keep average-precision.",
            *(100 * share, max(share, 1 - share)),
        )


def note_unused(recipe: Recipe, options: Mapping[str, Any]) -> None:
    """Say which of the given options cannot do what they seem to."""
    idle = [flag(name) for name in _FOR_EPOCHS if options.get(name) is not None]
    if idle and not epochs_to_train(recipe):
        _log.info("These heads are fitted without epochs, so %s has no effect.", ", ".join(idle))
    if recipe.heads_only and recipe.weights is None and is_builder_name(recipe.model):
        _log.warning("Without --weights, the stages stay as %s makes them.", recipe.model)
