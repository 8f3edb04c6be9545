"""`fredi plan`."""

import functools
import math
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax.cli import _options, _search_options, _solving
from fredi_jax.cli._output import note
from fredi_jax.cli._solve_progress import solve_and_show
from fredi_jax.cli._solving import cells

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario
    from fredi_jax.solvers import Plan

_UTILITIES = {"tpr": "TPR", "f1": "F1", "saving": "the saving", "load": "1 - load"}


def command(
    scenario: _solving.ScenarioFile,
    method: Annotated[
        str,
        typer.Option(
            metavar="fredi|joint|sum-utility",
            help="The paper's two stages, both at once, or the highest total.",
        ),
    ] = "fredi",
    step: _search_options.Step = None,
    exact: _search_options.Exact = False,
    objective: _search_options.Objective = "tpr",
    prevalence: _search_options.Prevalence = None,
    min_tpr: _search_options.MinTpr = None,
    max_fpr: _search_options.MaxFpr = None,
    min_saving: _search_options.MinSaving = None,
    confidence: _search_options.Confidence = None,
    simultaneous: _search_options.Simultaneous = False,
    max_overflow: _search_options.MaxOverflow = None,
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
    """Give each UE a server, resources and thresholds, with a proven bound."""
    from fredi_jax.solvers import plan

    outputs = _solving.Outputs(out, plot, map_file, export)
    network = _solving.open_scenario(scenario, outputs, outage)
    solve = functools.partial(
        plan,
        network,
        method=method,
        step=_search_options.grid_step(step, exact),
        objective=objective,
        prevalence=prevalence,
        min_tpr=min_tpr,
        max_fpr=max_fpr,
        min_saving=min_saving,
        confidence=confidence,
        simultaneous=simultaneous,
        max_overflow=max_overflow,
        solver=solver,
        gap=gap,
        time_limit=time_limit,
    )

    def show(result: "Plan") -> None:
        note_promise(result, max_overflow)
        columns = _columns(network, result, exact, min_saving)
        _solving.show(network, result, outputs, as_json, columns, _summary(result))

    solve_and_show(solve, show)


def note_promise(result: "Plan", max_overflow: float | None) -> None:
    """Say exactly what a plan with `--confidence` promises."""
    if result.confidence is not None and result.solved:
        ues = len(result.ue_names)
        note(_search_options.assumption(result.confidence, max_overflow, ues, result.simultaneous))


def _columns(
    scenario: "Scenario", result: "Plan", exact: bool, min_saving: float | None
) -> dict[str, list[str]]:
    saves = result.metric == "saving" or min_saving is not None
    powered = not all(map(math.isnan, [*scenario.joules_per_mac, *scenario.max_energy_j]))
    columns = {
        "alpha_low": cells(result.alpha_low, ""),
        "alpha_high": cells(result.alpha_high, ""),
    }
    if exact:  # observed scores can round to 1, where their margins still differ
        columns["margin_low"] = cells(result.margin_low, "")
        columns["margin_high"] = cells(result.margin_high, "")
    return columns | {
        "TPR": cells(result.tpr, ".3f"),
        "FPR": cells(result.fpr, ".3f"),
        **({"F1": cells(result.f1, ".3f")} if result.metric == "f1" else {}),
        **({"saving": cells(result.saving, ".3f")} if saves else {}),
        **({"energy (J)": cells(result.energy_j, ".4g")} if powered else {}),
        "offloaded": cells(result.offloaded, ".6g"),
        "overflow": cells(result.overflow, ".1%"),
    }


def _summary(result: "Plan") -> list[str]:
    if not result.solved:
        return []
    lines = [
        f"Jain's index of {_UTILITIES[result.metric]} {result.jain_utility:.4f}, "
        f"reserved but not offloaded {result.unused_reservation:.1f}.",
        f"The plan assumes that {_solving.percent_span(result.prevalence)} of events are critical.",
    ]
    if result.jain_envelope:
        least, greatest = result.jain_envelope
        lines.append(f"Plans with this total have an index from {least:.4f} to {greatest:.4f}.")
    if math.isfinite(result.theorem_gap):
        lines.append(f"Theorem 1 bounds the loss by {result.theorem_gap:.4g}.")
    return lines
