"""The picture of a run's exits beside their rivals."""

from pathlib import Path

import numpy as np

from fredi_jax._base.figures import drawing
from fredi_jax.models._exits import spelled
from fredi_jax.training._runs.record import Choice


def draw(path: Path, choice: Choice) -> None:
    """TPR against saving, at each prevalence."""
    ours, by_depth, *plain = choice.curves
    with drawing(path, size=(8.5, 3.8)) as figure:
        panels = figure.subplots(1, len(choice.prevalences), sharex=True, sharey=True)
        for row, (axes, share) in enumerate(zip(panels, choice.prevalences, strict=True)):
            for curve, colour, name in (
                (ours, "C0", f"{ours.name} ({spelled(ours.exits)})"),
                (by_depth, "C1", by_depth.name),
            ):
                tpr = np.array(curve.tpr[row], float)
                error = np.sqrt(tpr * (1 - tpr) / choice.critical)
                band = tpr - error, tpr + error
                if curve.intervals:
                    ends = [x.average if x else (np.nan, np.nan) for x in curve.intervals[row]]
                    band = tuple(np.transpose(ends))
                axes.plot(choice.savings, tpr, "o-", color=colour, markersize=4, label=name)
                axes.fill_between(choice.savings, *band, color=colour, alpha=0.15, lw=0)
            points = [(max(curve.most_saving, 0), curve.tpr[row][0]) for curve in plain]
            axes.plot(*np.array(points, float).T, "s", color="0.25", label="plain network")
            for curve, (saving, value) in zip(plain, points, strict=True):
                if value is not None:
                    label, offset = f"{curve.exits[0].size} px", (4, -11 if value > 0.1 else 5)
                    axes.annotate(label, (saving, value), offset, textcoords="offset points")
            axes.set(
                title=f"{share:.0%} of events critical, budget {share:g}",
                xlabel="Saving of at least",
                xlim=(-0.04, 1),
            )
            axes.grid(alpha=0.3)
        spread = "95%, by group" if ours.intervals else "one standard error"
        panels[0].set_ylabel(f"Cross-validated TPR (band: {spread})")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
