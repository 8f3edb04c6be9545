"""`fredi allocate`."""

import functools

from fredi_jax.cli import _options, _solving
from fredi_jax.cli._solve_progress import solve_and_show


def command(
    scenario: _solving.ScenarioFile,
    outage: _solving.Outage = None,
    solver: _solving.Solver = "auto",
    gap: _solving.Gap = _solving.DEFAULT_GAP,
    time_limit: _solving.TimeLimit = None,
    export: _solving.Export = None,
    out: _solving.Out = None,
    plot: _options.Plot = None,
    as_json: _options.Json = False,
) -> None:
    """Give each UE a server, bandwidth, power and capacity (Stage A)."""
    from fredi_jax.solvers import allocate

    network = _solving.open_scenario(scenario, export, out, plot, outage)
    solve_and_show(
        functools.partial(
            allocate, network, outage=outage, solver=solver, gap=gap, time_limit=time_limit
        ),
        lambda result: _solving.show(result, {}, [], as_json=as_json, out=out, plot=plot),
    )
