"""What a user should hear of a run: too few images or groups, idle options, a model at chance."""

import logging
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.functions import names_function
from fredi_jax._base.groups import codes
from fredi_jax._base.text import counted, listed
from fredi_jax._images.images import Images
from fredi_jax.training._intervals import FEWEST_GROUPS, holding_each_kind
from fredi_jax.training._recipe import Recipe, epochs_to_train, exit_sizes, flag, kept_by
from fredi_jax.training._runs.record import RECORD, Record
from fredi_jax.training._runs.run import Run
from fredi_jax.training._views import has_sequences

_log = logging.getLogger(__name__)

_FEW = 100  # images of a class, a tenth of which is too few to measure anything by
_FEW_TO_VALIDATE = 10
_FEW_TO_CHOOSE = 30
_USEFUL_AUC, _GOOD_AUC = 0.6, 0.7  # the second counts even if its interval reaches chance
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


def learns_one_site(record: Record, training: Images, validation: Images) -> bool:
    """Whether a kind of training image is all of one group, and enough of others are held out.

    Folds within that group would reward its scenery, so the validation images are the better judge.
    """
    labels, held_out = (images.labels(record.recipe.critical) for images in (training, validation))
    alone = holding_each_kind(codes(training.groups, len(training)), labels) < 2
    enough = np.bincount(held_out, minlength=2).min() >= _FEW_TO_VALIDATE
    return bool(alone and enough and record.corpus.validation_groups)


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
            "The exits will rest on only %s, those for validation, as the others cannot judge "
            "what has learned from them. A larger val folder would help.",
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
    if recipe.heads_only and recipe.weights is None and names_function(recipe.model):
        _log.warning("Without --weights, the stages stay as %s makes them.", recipe.model)


def check_view(recipe: Recipe, training: Images) -> None:
    """Refuse the change view without sequences, and say when `auto` has not tried it."""
    if recipe.view == "change" and not has_sequences(training):
        raise InputError(
            f"{training.source}: --view change compares each frame with those before it, but these "
            "images form no sequences. Give videos, or name each frame's sequence with "
            "--sequences: a column of --labels, folder, or a regular expression."
        )
    if has_sequences(training) and recipe.view == "auto" and not recipe.sizes:
        _log.info(
            "The network is shown each picture, as in the paper. Fixed cameras often do better "
            "with --view change --pooling peak, and --sizes would try those too."
        )


def judge(run: Run, sequences: bool) -> None:
    """Warn of a finished run whose groups are too few to judge it, or that ranks by chance."""
    corpus, recipe = run._record.corpus, run.recipe
    if not run._judged:
        folded = recipe.heads_only and exit_sizes(recipe)
        held_out = corpus.validation_groups or 0
        every = (corpus.training_groups or 0) + held_out
        _log.warning(
            "Too few groups to judge by: %s, by %s. A figure for a new camera takes at least %d "
            "with each kind of image, and none that dwarfs the rest. %s",
            counted(every, "group") if folded else f"{held_out} of {every} held out",
            corpus.grouping,
            FEWEST_GROUPS,
            "Add images of other cameras, or name finer groups with --groups."
            if folded or every < FEWEST_GROUPS
            else "--heads-only with --sizes cross-validates over all groups.",
        )
    # Too few groups cannot show that a model is good, but a poor figure on them is worth hearing.
    auc, interval = run.auc[-1], run.intervals.get("auc")
    low, high = interval.average if interval else (0, 1)
    if not (interval or corpus.grouping) or not auc < (_USEFUL_AUC if low > 0.5 else _GOOD_AUC):
        return
    remedies = {
        "name each frame's sequence with --sequences, so that the network can be shown what "
        "changed": corpus.grouping and not sequences,
        "--view change": sequences and run.view == "picture" and not run._record.tried,
        "--pooling peak, if what is critical is small": run.pooling == "mean"
        and not run._record.tried,
        "pretrained --weights": recipe.weights is None,
        "a larger size": True,
        "images of more sites" if corpus.grouping else "more images": True,
    }
    _log.warning(
        "On held-out %s this model %s: its last exit has an AUC of %.2f (%s), "
        "where guessing has 0.5. What to try: %s.",
        "groups" if corpus.validation_groups else "images",
        "may be no better than chance"
        if auc >= _USEFUL_AUC or not interval
        else f"is {'hardly' if low > 0.5 else 'no'} better than chance",
        *(auc, f"95%: {low:.2f} to {high:.2f}" if interval else "from too few groups for a range"),
        "; ".join(remedy for remedy, apt in remedies.items() if apt),
    )
