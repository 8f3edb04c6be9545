"""Options of the threshold search, which several commands share."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from fredi_jax._search.question.grid import Grid

Step = Annotated[
    float | None, typer.Option(help="Spacing of the threshold grid.", show_default="0.0025")
]
Exact = Annotated[bool, typer.Option("--exact", help="Search all observed scores, not a grid.")]
GridSource = Annotated[
    str | None,
    typer.Option(
        "--grid",
        metavar="quantiles|FILE",
        help="Thresholds where the scores are, or your own from a file, in place of even steps.",
    ),
]
Objective = Annotated[
    str,
    typer.Option(
        metavar="tpr|f1|saving|load",
        help="The highest TPR or F1, or with --min-tpr the highest saving or the lowest load.",
    ),
]
Prevalence = Annotated[
    float | None,
    typer.Option(
        help="Share of events that are critical in use, such as 0.02.",
        show_default="that of the traces",
    ),
]
MinTpr = Annotated[float | None, typer.Option(help="Lowest share of critical events to detect.")]
MaxFpr = Annotated[float | None, typer.Option(help="Highest false-positive rate allowed.")]
MinSaving = Annotated[float | None, typer.Option(help="Lowest computation saving allowed.")]
Confidence = Annotated[
    float | None,
    typer.Option(help="Keep the limits on new events with this probability, such as 0.95."),
]
Simultaneous = Annotated[
    bool,
    typer.Option("--simultaneous", help="Make --confidence hold for all UEs at once, not each."),
]
MaxOverflow = Annotated[
    float | None,
    typer.Option(help="Highest probability that a period offloads more than its capacity."),
]


@dataclass(frozen=True)
class GridOptions:
    """The option group that says which thresholds are searched."""

    step: Step = None
    exact: Exact = False
    grid: GridSource = None

    def checked(self) -> "Grid":
        """The grid that these options ask for."""
        from fredi_jax._search.question.grid import Grid

        return Grid.from_options(self.step, self.exact, self.grid)


@dataclass(frozen=True)
class SearchOptions:
    """The option group of a threshold search: its grid, its objective and its limits."""

    thresholds: GridOptions
    objective: Objective = "tpr"
    prevalence: Prevalence = None
    min_tpr: MinTpr = None
    max_fpr: MaxFpr = None
    min_saving: MinSaving = None
    confidence: Confidence = None
    max_overflow: MaxOverflow = None

    def keywords(self) -> dict[str, Any]:
        """These options as keywords of `frontier` and `plan`."""
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return {"grid": given.pop("thresholds").checked(), **given}
