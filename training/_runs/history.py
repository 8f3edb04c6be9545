"""The table and the picture of a run's epochs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fredi_jax._base.figures import drawing
from fredi_jax._base.files import write_text
from fredi_jax.training._scores import Epoch


def write_table(path: Path, history: Sequence[Epoch]) -> None:
    """A CSV row for each epoch."""
    exits = range(1, len(history[0].accuracy) + 1)
    names = ("accuracy", "validation_loss", "auc", "average_precision")
    rows = [["epoch", "loss", *(f"{name}_{exit}" for name in names for exit in exits)]]
    for number, epoch in enumerate(history, 1):
        values = np.concatenate([[epoch.loss], *map(epoch.column, names)])
        rows.append([str(number), *("" if np.isnan(x) else f"{x:.6g}" for x in values)])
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
