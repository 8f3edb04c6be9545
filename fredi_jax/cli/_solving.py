"""What `fredi allocate` and `fredi plan` share: their options and the showing of a result."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario
    from fredi_jax.solvers import Allocation

DEFAULT_GAP = 1e-4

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
Out = Annotated[Path | None, typer.Option(help="Also save the JSON object to this file.")]


def open_scenario(
    path: Path,
    export: Path | None,
    out: Path | None,
    plot: Path | None,
    outage: float | None = None,
) -> "Scenario":
    """Check the output names, read the scenario, and export its model if that is asked for."""
    from fredi_jax._network.scenario import Scenario
    from fredi_jax.solvers import export_model
    from fredi_jax.solvers.stage_a.allocate import NoModelError

    if out and out.resolve() == path.resolve():
        raise InputError(f"{out}: this is the scenario itself. Give --out another name.")
    if plot:
        from fredi_jax._base.figures import check_figure_path

        check_figure_path(plot)
    scenario = Scenario.load(path)
    if export:
        try:
            export_model(scenario, export, outage=outage)
            note(f"Wrote {export}.")
        except NoModelError:
            note(f"{export} was not written: Stage A is infeasible before any model is built.")
    return scenario


def cells(values: Iterable[float], spec: str) -> list[str]:
    """Numbers as text; NaN stays empty."""
    return ["" if math.isnan(value) else format(value, spec) for value in map(float, values)]


def show(
    result: "Allocation",
    columns: Mapping[str, list[str]],
    lines: Sequence[str],
    *,
    as_json: bool,
    out: Path | None,
    plot: Path | None,
) -> None:
    """Save and print a result, with more `columns` for the UEs and more `lines` of summary."""
    if out:
        result.save(out)
    if plot and result.solved:
        result.plot(plot)
    if as_json:
        print_json(result.to_dict())
    elif result.solved:
        _print_result(result, columns, lines)
    else:
        say(f"Status: {result.status} (solver {result.solver}).")
    for reason in result.reasons:
        (note if as_json else say)(reason)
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
    for line in lines:
        say(line)
