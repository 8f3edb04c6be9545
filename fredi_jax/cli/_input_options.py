"""Options that say how to read tables and images."""

from typing import Annotated

import typer

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="Folder or zip with a folder for each class, or tfds:NAME."
    ),
]


CriticalLabels = Annotated[
    list[str] | None,
    typer.Option("--critical", metavar="LABEL", help="A table's critical label; repeatable."),
]
