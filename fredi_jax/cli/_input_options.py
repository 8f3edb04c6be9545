"""Options that say how to read tables and images."""

from pathlib import Path
from typing import Annotated

import typer

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA", help="Folder or zip with class folders or --labels, or tfds:NAME."
    ),
]


CriticalLabels = Annotated[
    list[str] | None,
    typer.Option("--critical", metavar="LABEL", help="A table's critical label; repeatable."),
]
LabelColumn = Annotated[
    str | None, typer.Option(metavar="TITLE", help="The table's column of true labels.")
]
ScoreColumns = Annotated[
    str | None, typer.Option(metavar="GLOB", help="The table's scores, such as 'conf_*'.")
]
PredictionColumns = Annotated[
    str | None,
    typer.Option(metavar="GLOB", help="Its predicted classes; the scores are their confidences."),
]

Labels = Annotated[
    Path | None,
    typer.Option(metavar="TABLE", help="CSV, TSV or xlsx with each image's name and class."),
]
Ignore = Annotated[
    list[str] | None,
    typer.Option(metavar="GLOB", help="Leave out these files or folders; repeatable."),
]
PixelRange = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH",
        help="Black and white in 16-bit and float pictures.",
        show_default="found in the corpus",
    ),
]
