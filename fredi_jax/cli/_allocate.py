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
    map_file: _solving.Map = None,
    as_json: _options.Json = False,
) -> None:
    """Give each UE a server, bandwidth, power and capacity (Stage A)."""
    from fredi_jax.solvers import allocate

    outputs = _solving.Outputs(out, plot, map_file, export)
    network = _solving.open_scenario(scenario, outputs, outage)
    solve_and_show(
        functools.partial(allocate, network, solver=solver, gap=gap, time_limit=time_limit),
        lambda result: _solving.show(network, result, outputs, as_json),
    )
