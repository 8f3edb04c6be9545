"""`fredi plan`."""

import functools
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax.cli import _options, _search_options, _solving
from fredi_jax.cli._output import note
from fredi_jax.cli._solve_progress import solve_and_show
from fredi_jax.cli._solve_report import show

if TYPE_CHECKING:
    from fredi_jax.solvers import Plan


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

    def report(result: "Plan") -> None:
        note_promise(result, planning.search.max_overflow)
        show(network, result, outputs, as_json)

    solve_and_show(functools.partial(plan, network, seed=seed, **planning.keywords()), report)


def note_promise(result: "Plan", max_overflow: float | None) -> None:
    """Say exactly what a plan with `--confidence` promises."""
    if result.confidence is not None and result.solved:
        ues = len(result.ue_names)
        note(_search_options.assumption(result.confidence, max_overflow, ues, result.simultaneous))
