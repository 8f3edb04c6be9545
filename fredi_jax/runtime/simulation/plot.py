"""The picture of a simulation: its measures by period."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fredi_jax._base.errors import InputError
from fredi_jax._base.figures import drawing
from fredi_jax._base.files import PathLike

if TYPE_CHECKING:
    from fredi_jax.runtime.simulation.result import Simulation

# Each panel's axis label, the factor to its unit, and its measures with their labels.
_PANELS = (
    (
        "events",
        1,
        {
            "critical": "truly critical",
            "detections": "detections",
            "false_alarms": "false alarms",
            "overflow": "over capacity",
            "late": "late",
        },
    ),
    ("uplink delay (ms)", 1e3, {"max_delay_s": "longest", "mean_delay_s": "mean"}),
    ("delivery", 1, {"fairness": "Jain's index of the UEs", "delivered": "share of critical"}),
    ("held-out accuracy", 1, {"accuracy": "end to end", "edge_accuracy": "at the servers"}),
)


def draw(result: "Simulation", path: PathLike | None) -> Figure:
    if result._events is None:
        raise InputError(f"There is nothing to draw, as the plan is {result.plan.status}.")
    periods = np.arange(len(result.periods)) + 1
    with drawing(path, size=(8, 8)) as figure:
        panels = figure.subplots(len(_PANELS), sharex=True)
        _, delay, delivery, accuracy = panels
        for axes, (unit, factor, measures) in zip(panels, _PANELS, strict=True):
            for name, label in measures.items():
                values = [factor * period[name] for period in result.periods]
                axes.plot(periods, values, ".-", label=label, clip_on=False)
            axes.set_ylabel(unit)
        deadlines = np.unique(result._events.deadline_s)
        label = "deadline" if len(deadlines) == 1 else "shortest deadline"
        delay.axhline(1e3 * deadlines[0], color="0.4", linestyle="--", label=label)
        for index, done in enumerate(result.rounds):
            label = "" if index else "cloud round"
            accuracy.axvline(done["period"] + 0.5, color="0.7", linestyle=":", label=label)
        for axes in panels:
            axes.set_ylim(0, 1.03 if axes in (delivery, accuracy) else 1.05 * axes.get_ylim()[1])
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
        accuracy.set(xlabel="period", xlim=(0.4, len(periods) + 0.6))
        accuracy.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    return figure
