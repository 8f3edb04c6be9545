"""`fredi allocate`."""

import functools

from fredi_jax.cli import _options, _solving
from fredi_jax.cli._solve_report import solve_and_show


def command(
    scenario: _solving.ScenarioFile,
    *,
    solving: _solving.SolveOptions,
    outputs: _solving.Outputs,
    as_json: _options.Json = False,
) -> None:
    """Give each UE a server, bandwidth, power and capacity (Stage A)."""
    from fredi_jax.solvers import allocate

    network = _solving.open_scenario(scenario, outputs, solving.outage)
    solve = functools.partial(allocate, network, **solving.keywords())
    solve_and_show(solve, network, outputs, as_json)
