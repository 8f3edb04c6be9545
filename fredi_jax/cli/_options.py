"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli._output import reserve_stdout

DEFAULT_STEP = 0.0025

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="Folder that fredi train wrote.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of every random choice.")]
Plot = Annotated[Path | None, typer.Option(help="Draw the result to this .png, .pdf or .svg.")]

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
CriticalLabels = Annotated[
    list[str] | None,
    typer.Option("--critical", metavar="LABEL", help="A table's critical label; repeatable."),
]

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a Slurm or MPI job.")
]
Coordinator = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Address of process 0, without a scheduler.")
]
Processes = Annotated[int | None, typer.Option(min=1, help="With --coordinator: process count.")]
ProcessId = Annotated[int | None, typer.Option(min=0, help="With --coordinator: this one's rank.")]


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


def join_cluster(
    distributed: bool, coordinator: str | None, processes: int | None, process_id: int | None
) -> None:
    """Act on the four cluster options. Call it before anything else touches JAX."""
    if distributed or (coordinator, processes, process_id) != (None, None, None):
        from fredi_jax._base import cluster

        cluster.join(coordinator, processes, process_id)
        reserve_stdout()
