"""What `fredi allocate` and `fredi plan` share: their options and the showing of a result."""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say
from fredi_jax.solvers._defaults import DEFAULT_GAP as DEFAULT_GAP

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario
    from fredi_jax.solvers import Allocation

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
Out = Annotated[Path | None, typer.Option(help="Also save the JSON object to this file.")]


@dataclass(frozen=True)
class Outputs:
    """The files that a command is asked to write."""

    out: Path | None = None
    plot: Path | None = None
    map: Path | None = None
    export: Path | None = None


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


def show(
    scenario: "Scenario",
    result: "Allocation",
    outputs: Outputs,
    as_json: bool,
    columns: Mapping[str, list[str]] | None = None,
    lines: Sequence[str] = (),
) -> None:
    """Save and print a result, with more `columns` for the UEs and more `lines` of summary."""
    if outputs.out:
        result.save(outputs.out)
    if as_json:
        print_json(result.to_dict())
    elif result.solved:
        _print_result(result, columns or {}, lines)
    else:
        say(f"Status: {result.status} (solver {result.solver}).")
    for reason in result.reasons:
        (note if as_json else say)(reason)
    if outputs.plot and result.solved:
        result.plot(outputs.plot)
    if outputs.map:
        result.map(scenario, outputs.map)
    if not result.solved:
        raise typer.Exit(NO_SOLUTION)


def _print_result(
    result: "Allocation", columns: Mapping[str, list[str]], lines: Sequence[str]
) -> None:
    ues = {
        "UE": list(result.ue_names),
        "server": [result.server_names[server] for server in result.association],
        "MHz": cells(result.bandwidth_hz / 1e6, ".4g"),
        "W": cells(result.power_w, ".4g"),
        "outage": cells(result.outage, ".3g"),
        "capacity": cells(result.capacity, ".6g"),
        **columns,
    }
    servers = {
        "server": list(result.server_names),
        "UEs": [str(server["ues"]) for server in result.to_dict()["servers"]],
        "capacity used": cells(result.capacity_utilisation, ".1%"),
        "bandwidth used": cells(result.bandwidth_utilisation, ".1%"),
    }
    for table in (ues, servers):
        print_table(list(table), zip(*table.values(), strict=True))
        say("")
    say(f"Status: {result.status} (solver {result.solver}, {result.solve_seconds:.3f} s).")
    say(f"Objective {result.objective:.6g}, bound {result.bound:.6g}, gap {result.gap:.2g}.")
    say(
        f"Service ratio {result.service_ratio:.3f}, unused capacity {result.unused_capacity:.1f}, "
        f"Jain's index of capacity {result.jain_capacity:.4f}."
    )
    late = f"Under Rayleigh fading, up to {100 * result.outage.max():.3g}% of offloads are late."
    say(late if result.max_outage else f"{late} --outage limits that.")
    for line in lines:
        say(line)
