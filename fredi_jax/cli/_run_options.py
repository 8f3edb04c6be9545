"""Options of the commands that open a run."""

from pathlib import Path
from typing import Annotated

import typer

RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="Folder that fredi train wrote.")]

Model = Annotated[
    str | None,
    typer.Option(metavar="FILE.py:NAME", help="The builder of a run of your own network."),
]
