"""`fredi thresholds`."""

import dataclasses
import functools
from typing import Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _input_options, _options, _search_options
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say

_METRICS = {"tpr": "TPR", "fpr": "FPR", "f1": "F1", "load": "load", "saving": "saving"}


def command(
    traces: Annotated[str, typer.Argument(help="An npz, CSV, TSV or xlsx file, or a bundled set.")],
    budget: Annotated[
        list[float] | None,
        typer.Option(help="Share of events to offload; repeatable.", show_default="0.1, 0.2 … 1"),
    ] = None,
    policy: Annotated[
        str, typer.Option(metavar="dual|single", help="Two thresholds, or (1 − τ, τ).")
    ] = "dual",
    engine: Annotated[
        str,
        typer.Option(
            metavar="auto|vmap|accelerator",
            help="Prefix sums, the plain rule, or the form that auto takes on a GPU.",
        ),
    ] = "auto",
    *,
    search: _search_options.SearchOptions,
    period: Annotated[
        int | None, typer.Option(help="Events in a period.", show_default="the traces' length")
    ] = None,
    evaluate: Annotated[
        str | None, typer.Option(metavar="TRACES", help="Score the pairs on these other traces.")
    ] = None,
    critical: _input_options.CriticalLabels = None,
    label_column: _input_options.LabelColumn = None,
    score_columns: _input_options.ScoreColumns = None,
    prediction_columns: _input_options.PredictionColumns = None,
    plot: _options.Plot = None,
    json: _options.Json = False,
) -> None:
    """Find the best thresholds for each offloading budget."""
    import fredi_jax as fj
    from fredi_jax._search.question.capacity import check_share
    from fredi_jax._traces.traces import load_one_ue

    budgets = [check_share("--budget", b) for b in budget or [i / 10 for i in range(1, 11)]]
    if plot:
        from fredi_jax._base.figures import check_figure_path

        check_figure_path(plot)
    load = functools.partial(
        load_one_ue,
        critical=critical,
        label_column=label_column,
        score_columns=score_columns,
        prediction_columns=prediction_columns,
    )
    calibration, held_out = load(traces), load(evaluate) if evaluate else None
    if held_out and held_out.exits != calibration.exits:
        raise InputError(
            f"{evaluate} has {held_out.exits} exits and {traces} has {calibration.exits}. "
            "Thresholds carry over only between traces of one model."
        )
    curve = fj.frontier(
        calibration, policy=policy, engine=engine, period=period, **search.keywords()
    )
    points = [curve.at(budget=share) for share in budgets]
    if plot:
        fj.plot_plane(calibration, points, plot, title=traces)

    rows = []
    for share, point in zip(budgets, points, strict=True):
        fields = {k: v for k, v in vars(point).items() if not k.startswith("_") and k != "found"}
        rows.append({"budget": share, "policy": policy, **fields})
        if held_out:
            scored = dataclasses.asdict(fj.evaluate(held_out, point)) if point.found else None
            rows[-1]["evaluation"] = scored
    summary = {
        "events": calibration.events,
        "exits": calibration.exits,
        "period": int(curve.period),
        "prevalence": float(curve.prevalence),
    }
    if json:
        print_json(
            {**summary, "confidence": search.confidence, "envelope": curve.envelope, "points": rows}
        )
    else:
        say(
            "{}: {events} events, {exits} exits, periods of {period} events".format(
                traces, **summary
            )
        )
        whence = "as in the traces" if search.prevalence is None else "as --prevalence says"
        say(f"{100 * curve.prevalence:.3g}% of events are taken to be critical, {whence}.")
        _print(rows, evaluate)
    if search.confidence is not None:
        note(_search_options.assumption(search.confidence, search.max_overflow))
    if not any(point.found for point in points):
        raise typer.Exit(NO_SOLUTION)


def _print(rows: list[dict[str, Any]], evaluated_on: str | None) -> None:
    found = [row for row in rows if not row["reason"]]
    if found:
        metrics = {**_METRICS, "overflow": "overflow"}
        print_table(
            ["budget", "capacity", *metrics.values()],
            (
                [f"{r['budget']:g}", str(r["capacity"]), *(f"{r[k]:.3f}" for k in metrics)]
                for r in found
            ),
        )
        say("")
        thresholds = ["alpha_low", "alpha_high", "margin_low", "margin_high"]
        print_table(
            ["budget", *thresholds],
            ([f"{row['budget']:g}", *(repr(row[key]) for key in thresholds)] for row in found),
        )
    if found and evaluated_on:
        say(f"\nOn {evaluated_on}, with 95% intervals:")
        print_table(
            ["budget", *_METRICS.values()],
            (
                [f"{r['budget']:g}", *(_with_interval(r["evaluation"], k) for k in _METRICS)]
                for r in found
            ),
        )
    for row in rows:
        if row["reason"]:
            say(f"Budget {row['budget']:g}: {row['reason']}")


def _with_interval(evaluation: dict[str, Any], key: str) -> str:
    return "{:.3f} [{:.3f}, {:.3f}]".format(evaluation[key], *evaluation[f"{key}_interval"])
