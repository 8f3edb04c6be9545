"""What the commands that solve a network share: their options, and opening the scenario."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _options, _search_options
from fredi_jax.cli._output import note
from fredi_jax.solvers._defaults import DEFAULT_GAP as DEFAULT_GAP

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario

_LIKELY = 0.5

ScenarioFile = Annotated[
    Path, typer.Argument(metavar="SCENARIO", help="The network: a .toml, .json or .yaml file.")
]
Solver = Annotated[
    str, typer.Option(metavar="auto|highs|mosek", help="auto takes MOSEK if it has a licence.")
]
Gap = Annotated[float, typer.Option(help="Stop at this (bound - objective) / total weight.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Then return the best solution so far.")
]
Outage = Annotated[
    float | None,
    typer.Option(help="Highest probability that a link is late under fading, such as 0.05."),
]
Export = Annotated[
    Path | None, typer.Option(help="Also write Stage A's conic model to this .cbf or .ptf.")
]
Map = Annotated[
    Path | None,
    typer.Option("--map", help="Draw the result at its places: .png, .pdf, .geojson or .html."),
]
Out = Annotated[
    Path | None,
    typer.Option(help="Also save the JSON object to this file, or the UEs' table to a .csv."),
]
Admit = Annotated[
    bool,
    typer.Option(
        "--admit", help="If not all UEs fit, serve the most by weight, and refuse the rest."
    ),
]
Previous = Annotated[
    Path | None, typer.Option(metavar="PLAN.json", help="Hand over few of this earlier plan's UEs.")
]
Method = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help="fredi (the paper's two stages), joint (both at once), sum-utility (the highest "
        "total), or a baseline with equal shares: strongest, least-loaded or random.",
    ),
]
Fairness = Annotated[
    float,
    typer.Option(
        metavar="ALPHA", help="For joint: 0 is the highest total, 1 proportional, 8 near max-min."
    ),
]


@dataclass(frozen=True)
class SolveOptions:
    """The option group of `allocate`."""

    outage: Outage = None
    admit: Admit = False
    previous: Previous = None
    solver: Solver = "auto"
    gap: Gap = DEFAULT_GAP
    time_limit: TimeLimit = None

    def keywords(self) -> dict[str, Any]:
        """These options as keywords, but for the outage, which `open_scenario` applies."""
        return {name: value for name, value in vars(self).items() if name != "outage"}


@dataclass(frozen=True, kw_only=True)
class PlanOptions:
    """The option group of `plan`."""

    method: Method = "fredi"
    fairness: Fairness = 1
    search: _search_options.SearchOptions
    simultaneous: _search_options.Simultaneous = False
    solving: SolveOptions

    def keywords(self) -> dict[str, Any]:
        """These options as keywords of `plan`, but for the outage."""
        own = {"method": self.method, "fairness": self.fairness, "simultaneous": self.simultaneous}
        return own | self.search.keywords() | self.solving.keywords()


@dataclass(frozen=True)
class Outputs:
    """The option group of the files that a command is asked to write."""

    out: Out = None
    plot: _options.Plot = None
    map: Map = None
    export: Export = None


def open_scenario(path: Path, outputs: Outputs, outage: float | None) -> "Scenario":
    """Check the output names, read the scenario, and export its model if that is asked for."""
    from fredi_jax._network.scenario import Scenario

    taken = {path.resolve(): "the scenario itself"}
    for option, target in vars(outputs).items():
        own = f"the file of --{option}"
        if target and (other := taken.setdefault(target.resolve(), own)) != own:
            raise InputError(f"{target}: this is {other}. Give --{option} another name.")
    if outputs.plot:
        from fredi_jax._base.figures import check_figure_path

        check_figure_path(outputs.plot)
    scenario = Scenario.load(path)._overridden(max_outage=outage)
    if (scenario.max_outage or 0) > _LIKELY:
        note(f"An outage of {scenario.max_outage:g} lets most offloads be late. 0.05 is usual.")
    if outputs.map:
        from fredi_jax.solvers.results.maps.write import check_map

        check_map(scenario, outputs.map)
    if outputs.export:
        from fredi_jax.solvers._allocate import NoModelError, export_model

        try:
            export_model(scenario, outputs.export)
            note(f"Wrote {outputs.export}.")
        except NoModelError:
            note(f"{outputs.export} was not written: Stage A is infeasible before any model.")
    return scenario


def cells(values: Iterable[float], spec: str) -> list[str]:
    """Numbers as text; NaN stays empty."""
    return ["" if math.isnan(value) else format(value, spec) for value in map(float, values)]


def percent_span(shares: Collection[float]) -> str:
    """For example "2%", or "2% to 5%"."""
    return " to ".join(dict.fromkeys(f"{100 * share:.3g}%" for share in (min(shares), max(shares))))
