"""`fredi plan`."""

import functools
from typing import Annotated

import typer

from fredi_jax.cli import _options, _solving
from fredi_jax.cli._solve_report import solve_and_show


def command(
    scenario: _solving.ScenarioFile,
    *,
    planning: _solving.PlanOptions,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the method random.")] = 0,
    outputs: _solving.Outputs,
    as_json: _options.Json = False,
) -> None:
    """Give each UE a server, resources and thresholds, with a proven bound."""
    from fredi_jax.solvers import plan

    network = _solving.open_scenario(scenario, outputs, planning.solving.outage)
    solve = functools.partial(plan, network, seed=seed, **planning.keywords())
    solve_and_show(solve, network, outputs, as_json)
