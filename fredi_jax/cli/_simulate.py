"""`fredi simulate`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import listed
from fredi_jax.cli import _input_options, _options, _run_options, _solving
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say
from fredi_jax.cli._solve_progress import printer

if TYPE_CHECKING:
    from fredi_jax.runtime import Simulation
    from fredi_jax.training import Run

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


@dataclass(frozen=True)
class EdgeOptions:
    """The option group of the servers' classifier and its training."""

    aggregate_every: Annotated[int, typer.Option(min=1, help="Periods between cloud rounds.")] = 4
    head: Annotated[
        str | None,
        typer.Option(
            metavar="auto|hybrid|classical",
            help="The edge classifier; auto is hybrid with the quantum extra.",
            show_default="auto",
        ),
    ] = None
    classifier: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from this edge classifier.")
    ] = None
    save_classifier: Annotated[
        Path | None, typer.Option(metavar="FILE.safetensors", help="Save the last edge classifier.")
    ] = None
    epochs: Annotated[int, typer.Option(min=1, help="A server's passes in a cloud round.")] = 4
    learning_rate: Annotated[float, typer.Option(help="A server's first rate in a round.")] = 3e-3

    def check(self) -> None:
        from fredi_jax.runtime._stored import check_name

        if self.head and self.classifier:
            raise InputError("--head and --classifier exclude each other: the file names its head.")
        if self.save_classifier:
            check_name(self.save_classifier)

    def keywords(self, run: "Run", seed: int) -> dict[str, Any]:
        """These options as keywords of `simulate`."""
        from fredi_jax.runtime import EdgeClassifier

        return {
            "classifier": EdgeClassifier.load(self.classifier, run)
            if self.classifier
            else EdgeClassifier(run, head=self.head or "auto", seed=seed),
            "aggregate_every": self.aggregate_every,
            "epochs": self.epochs,
            "learning_rate": self.learning_rate,
        }


def command(
    scenario: _solving.ScenarioFile,
    run: _run_options.RunFolder,
    data: _input_options.Data,
    *,
    periods: Annotated[int, typer.Option(min=1, help="Scheduling periods to run.")] = 20,
    edge: EdgeOptions,
    split: _run_options.Split = "test",
    traces: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The run's traces to plan on.", show_default="validation images"
        ),
    ] = None,
    planning: _solving.PlanOptions,
    fading: Annotated[
        bool, typer.Option("--fading", help="Draw Rayleigh channels for each offload.")
    ] = False,
    model: _run_options.Model = None,
    images: _input_options.GroupedImageOptions,
    seed: _options.Seed = 0,
    plot: _options.Plot = None,
    as_json: _options.Json = False,
) -> None:
    """Run devices, edge servers and the cloud on real images, period after period."""
    from fredi_jax.runtime import simulate
    from fredi_jax.training import Run

    edge.check()
    network = _solving.open_scenario(scenario, _solving.Outputs(plot=plot), planning.solving.outage)
    opened = Run.load(run, model=model)
    result = simulate(
        network,
        opened,
        data,
        periods=periods,
        split=split,
        traces=traces,
        seed=seed,
        fading=fading,
        progress=printer(),
        **edge.keywords(opened, seed),
        **images.keywords(),
        **planning.keywords(),
    )
    if result.plan.promise:
        note(result.plan.promise)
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
    if edge.save_classifier:
        result.classifier.save(edge.save_classifier)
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
        f"{result.classifier.head} edge classifier."
    )
    for line in _findings(result):
        say(line)


def _findings(result: "Simulation") -> Iterator[str]:
    total, unit = result.total, "images" if result._drawn == "images" else "groups"

    def share(name: str) -> str:
        low, high = result.intervals[name]
        spread = (
            f"too few {unit} for an interval" if math.isnan(low) else f"{low:.3f} to {high:.3f}"
        )
        return f"{total[name]:.3f} ({spread})"

    if total["critical"]:
        yield f"Share of the critical events that reached a server: {share('delivered')}."
    if not math.isnan(total["accuracy"]):
        yield f"Accuracy end to end, on held-out {unit}: {share('accuracy')}."
    if result._drawn != "images":
        yield f"The UEs replayed whole {result._drawn}, and intervals (95%) count groups."
    if total["incidents"]:
        seen = f"{total['incidents_delivered']:,} of {total['incidents']:,}"
        yield f"In {seen} incidents, a frame reached a server."
    if refused := [ue["name"] for ue in result.ues if ue["server"] is None]:
        yield (
            f"The plan refuses {listed(refused)}. Their {total['refused']:,} events were not "
            "screened, and the critical ones count as missed."
        )
    if total["overflow"]:
        # The plan cannot tell the overflow of short sequences, and then cannot limit it.
        limitable = not any(map(math.isnan, result.plan.overflow))
        remedy = " --max-overflow limits how often that happens." * limitable
        over = f"{total['overflow']:,} events were over capacity"
        yield f"{over} and stayed on their devices.{remedy}"
    if total["outages"]:
        yield (
            f"{total['outages']:,} offloads ({total['outages'] / total['offloaded']:.1%}) were "
            "late through fading. --outage limits how often that happens."
        )
    if oversized := total["late"] - total["outages"]:
        yield f"{oversized:,} offloads missed the deadline: they are larger than payload_bits."
