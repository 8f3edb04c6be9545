"""The option group that says how to read a file of traces."""

from dataclasses import dataclass
from typing import Annotated

import typer

from fredi_jax._traces.reading import TraceReading


def _title(text: str) -> object:
    return typer.Option(metavar="TITLE", help=text)


def _glob(text: str) -> object:
    return typer.Option(metavar="GLOB", help=text)


@dataclass(frozen=True)
class TableOptions(TraceReading):
    """A `TraceReading` from the command line."""

    critical: Annotated[
        list[str] | None, typer.Option(metavar="LABEL", help="A critical label; repeatable.")
    ] = None
    label_column: Annotated[str | None, _title("The column or array of true labels.")] = None
    score_columns: Annotated[str | None, _glob("Those of the scores, such as 'conf_*'.")] = None
    prediction_columns: Annotated[
        str | None, _glob("Those of predicted classes; the scores are their confidences.")
    ] = None
    group_column: Annotated[
        str | None, _title("That of each event's group, such as its site or patient.")
    ] = None
    sequence_column: Annotated[
        str | None, _title("That of its sequence, the frames of one camera.")
    ] = None
    time_column: Annotated[str | None, _title("That of its time: seconds or ISO dates.")] = None
