"""Options of the commands that open a run."""

from pathlib import Path
from typing import Annotated

import typer

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="Folder that fredi train wrote.")]
RunOrExport = Annotated[
    Path,
    typer.Argument(metavar="RUN", help="Folder that fredi train wrote, or what fredi export did."),
]

Model = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="The builder of a run of your own network."),
]
Split = Annotated[
    str, typer.Option(metavar="train|val|test", help="Which images, if there are split folders.")
]
Thresholds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="Normal at or below LOW, critical at or above HIGH."),
]
Margins = Annotated[
    bool, typer.Option("--margins", help="The thresholds are margins, not probabilities.")
]
