"""Options that several commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli._output import reserve_stdout

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of every random choice.")]
NoCache = Annotated[
    bool, typer.Option("--no-cache", help="Neither read nor keep compiled programs on disk.")
]
Plot = Annotated[Path | None, typer.Option(help="Draw the result to this .png, .pdf or .svg.")]

Distributed = Annotated[
    bool, typer.Option("--distributed", help="Join the other processes of a Slurm or MPI job.")
]
Coordinator = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Address of process 0, without a scheduler.")
]
Processes = Annotated[int | None, typer.Option(min=1, help="With --coordinator: process count.")]
ProcessId = Annotated[int | None, typer.Option(min=0, help="With --coordinator: this one's rank.")]


@dataclass(frozen=True)
class Cluster:
    """The option group of a job with several processes."""

    distributed: Distributed = False
    coordinator: Coordinator = None
    processes: Processes = None
    process_id: ProcessId = None

    def join(self) -> None:
        """Join the job, if there is one. Call it before anything else touches JAX."""
        place = self.coordinator, self.processes, self.process_id
        if self.distributed or place != (None, None, None):
            from fredi_jax._base import cluster

            reserve_stdout()
            cluster.join(*place)
