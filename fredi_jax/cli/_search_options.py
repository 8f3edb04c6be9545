"""Options of the threshold search, which several commands share."""

from typing import Annotated

import typer

from fredi_jax._base.errors import InputError

DEFAULT_STEP = 0.0025

Step = Annotated[
    float | None, typer.Option(help="Spacing of the threshold grid.", show_default="0.0025")
]
Exact = Annotated[bool, typer.Option("--exact", help="Search all observed scores, not a grid.")]
Objective = Annotated[str, typer.Option(metavar="tpr|f1", help="What the thresholds maximise.")]
MaxFpr = Annotated[float | None, typer.Option(help="Highest false-positive rate allowed.")]
MinSaving = Annotated[float | None, typer.Option(help="Lowest computation saving allowed.")]
Confidence = Annotated[
    float | None,
    typer.Option(help="Keep the limits on new events with this probability, such as 0.95."),
]
MaxOverflow = Annotated[
    float | None,
    typer.Option(help="Highest probability that a period offloads more than its capacity."),
]


def grid_step(step: float | None, exact: bool) -> float | None:
    """The `step` argument of the search that `--step` and `--exact` ask for."""
    if exact and step is not None:
        raise InputError("--step and --exact exclude each other. Give one of them.")
    return None if exact else DEFAULT_STEP if step is None else step


def assumption(confidence: float) -> str:
    """What `--confidence` promises, and on what condition."""
    return (
        f"With probability {confidence:g} over the calibration events, each pair's true rates keep "
        "its limits, if new events are independent and come from the same distribution."
    )
