"""What each epoch achieved on the validation images, and which epoch is kept. No JAX."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from jaxtyping import Float, Int
from pydantic import BaseModel

from fredi_jax._base import groups
from fredi_jax._traces.files.sense import auc
from fredi_jax.training._intervals import Interval, enough, interval, of_share

Keep = Literal["accuracy", "loss", "auc", "average-precision", "last"]
Margins = Float[np.ndarray, "image exit"]
Labels = Int[np.ndarray, " image"]

_FIELDS = {"accuracy": "accuracy", "auc": "auc", "average-precision": "average_precision"}


class Scores(BaseModel):
    """Each exit's results on some images. The measures of ranking need both kinds of event.

    Attributes:
        intervals: of the last exit's `accuracy` and `auc`; None if the groups are too few.
    """

    accuracy: list[float]
    validation_loss: list[float]
    auc: list[float] | None = None
    average_precision: list[float] | None = None
    intervals: dict[str, Interval] | None = None

    @classmethod
    def of(cls, margins: Margins, labels: Labels, balance: bool = False) -> Self:
        """The scores of these margins. With `balance`, both kinds weigh the same in the loss."""
        critical = labels[:, None] == 1
        losses = np.logaddexp(0, np.where(critical, -margins, margins))
        weights = class_weights(labels)[labels] if balance else None
        scores = cls(
            accuracy=((margins > 0) == critical).mean(0).tolist(),
            validation_loss=np.average(losses, 0, weights).tolist(),
        )
        if labels.min() < labels.max():
            scores.auc = [auc(column, labels == 1) for column in margins.T]
            scores.average_precision = [average_precision(column, labels) for column in margins.T]
        return scores

    def with_intervals(self, last: np.ndarray, labels: Labels, group: np.ndarray | None) -> Self:
        """These scores with the intervals of the `last` exit's margins, if groups are enough."""
        group, critical = groups.codes(group, len(labels)), labels == 1
        if not enough(group, labels):
            return self
        found = {
            "accuracy": of_share((last > 0) == critical, group, labels),
            "auc": interval(lambda kept: auc(last[kept], critical[kept]), group, labels),
        }
        return self.model_copy(update={"intervals": found})

    def no_better_than(self, fair: "Scores") -> Self:
        """These scores less their luck, which is what the last exit has above a `fair` one."""
        changes: dict[str, Any] = {}
        for name in _FIELDS.values():
            luck = max(self.column(name)[-1] - fair.column(name)[-1], 0)
            changes[name] = (self.column(name) - luck).clip(0).tolist()
        changes["intervals"] = {
            name: ends.lowered(fair.column(name)[-1] - changes[name][-1])
            for name, ends in (fair.intervals or {}).items()
        }
        return self.model_copy(update=changes)

    def column(self, name: str) -> Float[np.ndarray, " exit"]:
        """One measure by exit, NaN if it is not known."""
        return np.array(getattr(self, name) or [np.nan] * len(self.accuracy))


class Epoch(Scores):
    """An epoch's mean training loss, and its scores on all validation images and on each half."""

    loss: float
    halves: tuple[Scores, Scores] | None = None

    @classmethod
    def scored(
        cls,
        loss: float,
        margins: Margins,
        labels: Labels,
        balance: bool,
        group: np.ndarray | None = None,
    ) -> Self:
        """From the margins of the validation images. A `group` stays within one half."""
        scores = Scores.of(margins, labels, balance).with_intervals(margins[:, -1], labels, group)
        epoch, half = cls(loss=loss, **dict(scores)), folds(labels, 2) == 1
        if group is not None:
            half = groups.halves(group, labels, np.random.default_rng(0))
        if half.any() and not half.all():
            first, second = (Scores.of(margins[x], labels[x], balance) for x in (~half, half))
            epoch.halves = first, second
        return epoch


def class_weights(labels: Labels) -> Float[np.ndarray, " 2"]:
    """Weights of a normal and a critical image that give each kind half of the total."""
    return len(labels) / (2 * np.bincount(labels, minlength=2).clip(1))


def folds(labels: Labels, count: int) -> Int[np.ndarray, " image"]:
    """A fold for each image, such that all folds get their share of both kinds."""
    fold = np.empty(len(labels), int)
    fold[np.argsort(labels, kind="stable")] = np.arange(len(labels)) % count
    return fold


def average_precision(margins: np.ndarray, labels: Labels) -> float:
    """The mean, over critical images, of the precision down to each. Ties count as one step."""
    _, level = np.unique(-margins, return_inverse=True)
    hits, misses = (np.bincount(level, labels == kind) for kind in (1, 0))
    tp, fp = hits.cumsum(), misses.cumsum()
    return float(hits @ (tp / (tp + fp)) / tp[-1])


def kept_epochs(history: Sequence[Scores], heads_only: bool, keep: Keep = "accuracy") -> list[int]:
    """For each exit, the epoch (from 1) whose weights are kept.

    That is the final exit's best by the measure `keep`, then by its loss. Heads on a frozen
    backbone do not depend on each other, so there each exit is judged by itself.
    """

    def best(exit: int) -> int:
        if keep == "last":
            return len(history)
        merits = [epoch.column(_FIELDS[keep])[exit] if keep in _FIELDS else 0 for epoch in history]
        losses = [epoch.validation_loss[exit] for epoch in history]
        return int(np.lexsort((losses, -np.nan_to_num(merits)))[0]) + 1

    return [best(exit if heads_only else -1) for exit in range(len(history[0].accuracy))]


def fair_score(
    history: Sequence[Epoch], name: str, heads_only: bool, keep: Keep
) -> Float[np.ndarray, " exit"]:
    """A measure of the kept epochs, less what it owes to being the best of many.

    Each half of the validation images picks its own epochs, which the other half scores. What the
    kept epochs score above those on the same half is the luck of the pick.
    """

    def at(scores: Sequence[Scores], epochs: list[int]) -> np.ndarray:
        return np.array([scores[epoch - 1].column(name)[exit] for exit, epoch in enumerate(epochs)])

    kept = kept_epochs(history, heads_only, keep)
    pairs = [epoch.halves for epoch in history if epoch.halves]
    if len(pairs) < len(history):  # one group has no halves, and version 1 stored none
        return at(history, kept)
    first, second = zip(*pairs, strict=True)
    luck = [
        at(scoring, kept) - at(scoring, kept_epochs(picking, heads_only, keep))
        for picking, scoring in ((first, second), (second, first))
    ]
    return (at(history, kept) - np.nan_to_num(luck).mean(0).clip(0)).clip(0)
