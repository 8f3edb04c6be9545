"""`fredi check`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli import _options, _search_options, _solving
from fredi_jax.cli._output import note, say
from fredi_jax.cli._solve_report import solve_and_show


def command(
    context: typer.Context,
    scenario: _solving.ScenarioFile,
    plan: Annotated[
        Path,
        typer.Argument(
            metavar="PLAN.json",
            help='A saved plan, or your own {"association": [...]} with or without "capacity".',
        ),
    ],
    *,
    rescore: Annotated[
        bool,
        typer.Option(
            "--rescore", help="Keep the servers and capacities; choose links and thresholds anew."
        ),
    ] = False,
    search: _search_options.SearchOptions,
    fairness: Annotated[
        float | None, typer.Option(metavar="ALPHA", help="Give the alpha-fair objective.")
    ] = None,
    outage: _solving.Outage = None,
    out: _solving.Out = None,
    plot: _options.Plot = None,
    map_file: _solving.Map = None,
    as_json: _options.Json = False,
) -> None:
    """Score a plan or an association, and name each constraint that it breaks (status 3).

    A saved plan is held to the limits and the grid that it records, unless options replace them.
    """
    from fredi_jax.solvers import check

    outputs = _solving.Outputs(out=out, plot=plot, map=map_file)
    network = _solving.open_scenario(scenario, outputs, outage)
    options = search.keywords() | {"fairness": fairness, "outage": outage}
    if search.thresholds == _search_options.GridOptions():
        del options["grid"]
    if getattr(context.get_parameter_source("objective"), "name", None) == "DEFAULT":
        del options["objective"]
    given = {name: value for name, value in options.items() if value is not None}
    solve_and_show(
        lambda progress: check(network, plan, rescore=rescore, **given), network, outputs, as_json
    )
    (note if as_json else say)("No constraint is broken.")
