"""`fredi simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _input_options, _options, _run_options, _screen, _search_options, _solving
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say
from fredi_jax.cli._plan import note_promise
from fredi_jax.cli._solve_progress import printer

if TYPE_CHECKING:
    from fredi_jax.runtime import Simulation

# The heading, the factor to its unit and the format of each measure in the table.
_COLUMNS = {
    "critical": ("critical", 1, ".0f"),
    "detections": ("detections", 1, ".0f"),
    "false_alarms": ("false alarms", 1, ".0f"),
    "offloaded": ("offloaded", 1, ".0f"),
    "overflow": ("overflow", 1, ".0f"),
    "mean_delay_s": ("delay (ms)", 1e3, ".1f"),
    "late": ("late", 1, ".0f"),
    "fairness": ("fairness", 1, ".4f"),
    "accuracy": ("accuracy", 1, ".3f"),
}


def command(
    scenario: _solving.ScenarioFile,
    run: _run_options.RunFolder,
    data: _input_options.Data,
    periods: Annotated[int, typer.Option(min=1, help="Scheduling periods to run.")] = 20,
    aggregate_every: Annotated[int, typer.Option(min=1, help="Periods between cloud rounds.")] = 4,
    head: Annotated[
        str | None,
        typer.Option(
            metavar="auto|hybrid|classical",
            help="The edge classifier; auto is hybrid with the quantum extra.",
            show_default="auto",
        ),
    ] = None,
    classifier: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this edge classifier.")
    ] = None,
    save_classifier: Annotated[
        Path | None, typer.Option(metavar="FILE.safetensors", help="Save the last edge classifier.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=1, help="A server's passes in a cloud round.")] = 4,
    learning_rate: Annotated[float, typer.Option(help="A server's first rate in a round.")] = 3e-3,
    split: _screen.Split = "test",
    traces: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The run's traces to plan on.", show_default="validation images"
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="fredi|joint|sum-utility", help="As for fredi plan.")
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
    fading: Annotated[
        bool, typer.Option("--fading", help="Draw Rayleigh channels for each offload.")
    ] = False,
    solver: _solving.Solver = "auto",
    gap: _solving.Gap = _solving.DEFAULT_GAP,
    time_limit: _solving.TimeLimit = None,
    model: _run_options.Model = None,
    labels: _input_options.Labels = None,
    label_column: _input_options.LabelColumn = None,
    ignore: _input_options.Ignore = None,
    seed: _options.Seed = 0,
    plot: _options.Plot = None,
    no_cache: _screen.NoCache = False,
    as_json: _options.Json = False,
) -> None:
    """Run devices, edge servers and the cloud on real images, period after period."""
    from fredi_jax.runtime import EdgeClassifier, simulate
    from fredi_jax.runtime._stored import check_name
    from fredi_jax.training import Run

    if head and classifier:
        raise InputError("--head and --classifier exclude each other: the file names its head.")
    if save_classifier:
        check_name(save_classifier)
    network = _solving.open_scenario(scenario, _solving.Outputs(plot=plot), outage)
    opened = Run.load(run, model=model)
    result = simulate(
        network,
        opened,
        data,
        periods=periods,
        aggregate_every=aggregate_every,
        classifier=EdgeClassifier.load(classifier, opened)
        if classifier
        else EdgeClassifier(opened, head=head or "auto", seed=seed),
        epochs=epochs,
        learning_rate=learning_rate,
        split=split,
        traces=traces,
        seed=seed,
        fading=fading,
        labels=labels,
        label_column=label_column,
        ignore=ignore,
        progress=printer(),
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
    note_promise(result.plan, max_overflow)
    if as_json:
        print_json(result.to_dict())
    elif result.plan.solved:
        _print_result(result)
    else:
        say(f"Nothing was simulated: the plan's status is {result.plan.status}.")
    for reason in result.plan.reasons:
        (note if as_json else say)(reason)
    if not result.plan.solved:
        raise typer.Exit(NO_SOLUTION)
    if save_classifier:
        result.classifier.save(save_classifier)
    if plot:
        result.plot(plot)


def _cells(measures: dict[str, Any]) -> list[str]:
    return [
        _solving.cells([factor * measures[name]], spec)[0]
        for name, (_, factor, spec) in _COLUMNS.items()
    ]


def _print_result(result: "Simulation") -> None:
    rounds, total = {done["period"]: sum(done["events"]) for done in result.rounds}, result.total
    rows = [
        [str(row["period"]), *_cells(row), str(rounds.get(row["period"], ""))]
        for row in result.periods
    ]
    print_table(
        ["period", *(heading for heading, _, _ in _COLUMNS.values()), "cloud round (events)"],
        [*rows, ["all", *_cells(total), str(sum(rounds.values()))]],
    )
    say(
        f"\n{total['events']:,} events, MACs saved on the devices {total['saving']:.1%}, "
        f"{result.classifier.head} edge classifier. Accuracy is end to end, on held-out images."
    )
    if total["overflow"]:
        say(
            f"{total['overflow']:,} events were over capacity and stayed on their devices. "
            "--max-overflow limits how often that happens."
        )
    if total["outages"]:
        say(
            f"{total['outages']:,} offloads ({total['outages'] / total['offloaded']:.1%}) were "
            "late through fading. --outage limits how often that happens."
        )
    if oversized := total["late"] - total["outages"]:
        say(f"{oversized:,} offloads missed the deadline: they are larger than payload_bits.")
