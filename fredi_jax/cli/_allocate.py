"""`fredi allocate`."""

import functools

from fredi_jax.cli import _options, _solving
from fredi_jax.cli._solve_progress import solve_and_show
from fredi_jax.cli._solve_report import show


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
    solve_and_show(
        functools.partial(allocate, network, **solving.keywords()),
        functools.partial(show, network, outputs=outputs, as_json=as_json),
    )
