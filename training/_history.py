"""What each epoch achieved, which epoch is kept, and the table and picture of both."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import BaseModel

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import write_text


class Epoch(BaseModel):
    """One epoch's mean training loss, and each exit's result on the validation images."""

    loss: float
    accuracy: list[float]
    validation_loss: list[float]

    @classmethod
    def scored(cls, loss: float, logits: np.ndarray, labels: np.ndarray) -> Self:
        """From validation logits of shape [image, exit, 2]."""
        margins = np.subtract(logits[..., 1], logits[..., 0], dtype=np.float64)
        critical = labels[:, None] == 1
        return cls(
            loss=loss,
            accuracy=((margins > 0) == critical).mean(0).tolist(),
            validation_loss=np.logaddexp(0, np.where(critical, -margins, margins)).mean(0).tolist(),
        )


def kept_epochs(history: Sequence[Epoch], heads_only: bool) -> list[int]:
    """For each exit, the epoch (from 1) whose weights are kept.

    That is the one with the final exit's best accuracy, then its lowest loss. Heads on a frozen
    backbone do not depend on each other, so there each exit is judged by itself.
    """

    def best(exit: int) -> int:
        ranks = [(-epoch.accuracy[exit], epoch.validation_loss[exit]) for epoch in history]
        return ranks.index(min(ranks)) + 1

    return [best(exit if heads_only else -1) for exit in range(len(history[0].accuracy))]


def write_table(path: Path, history: Sequence[Epoch]) -> None:
    """A CSV row for each epoch."""
    exits = range(1, len(history[0].accuracy) + 1)
    columns = [f"{name}_{exit}" for name in ("accuracy", "validation_loss") for exit in exits]
    rows = [["epoch", "loss", *columns]] + [
        [str(number), *(f"{x:.6g}" for x in (epoch.loss, *epoch.accuracy, *epoch.validation_loss))]
        for number, epoch in enumerate(history, 1)
    ]
    write_text(path, "".join(",".join(row) + "\n" for row in rows))


def draw(path: Path, history: Sequence[Epoch], kept: Sequence[int]) -> None:
    """Validation accuracy of each exit over the epochs, and by exit for the kept weights."""
    from matplotlib import cm, colormaps, colors, ticker

    accuracy = np.array([epoch.accuracy for epoch in history])
    epochs, exits = np.arange(len(history)) + 1, np.arange(len(kept)) + 1
    shades = cm.ScalarMappable(
        colors.Normalize(0.5, len(exits) + 0.5), colormaps["viridis"].resampled(len(exits))
    )
    chosen = accuracy[np.array(kept) - 1, exits - 1]
    with drawing(path, size=(8.5, 3.4)) as figure:
        by_epoch, by_exit = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
        for shade, curve in zip(shades.to_rgba(exits), accuracy.T, strict=True):
            by_epoch.plot(epochs, curve, ".-", color=shade, markersize=3, lw=1)
        by_epoch.scatter(kept, chosen, s=28, c="none", edgecolors="black", zorder=3)
        by_epoch.set(xlabel="Epoch", ylabel="Validation accuracy", title="Each exit (circle: kept)")
        by_exit.plot(exits, chosen, color="0.7", zorder=1)
        by_exit.scatter(exits, chosen, c=shades.to_rgba(exits), edgecolors="black")
        by_exit.set(xlabel="Exit", title="Kept weights")
        figure.colorbar(shades, ax=by_exit, label="Exit", ticks=ticker.MaxNLocator(integer=True))
        for axes in (by_epoch, by_exit):
            axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, min_n_ticks=1))
            axes.grid(axis="y", alpha=0.3)
