"""`fredi thresholds`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted, listed
from fredi_jax.cli import _options, _thresholds_report
from fredi_jax.cli._output import NO_SOLUTION, note, print_json
from fredi_jax.cli._search_options import SearchOptions
from fredi_jax.cli._table_options import TableOptions
from fredi_jax.cli._thresholds_report import ALARMS, METRICS

if TYPE_CHECKING:
    from fredi_jax import Frontier, Point, Traces


def command(
    traces: Annotated[str, typer.Argument(help="An npz, CSV, TSV or xlsx file, or a bundled set.")],
    *,
    budget: Annotated[
        list[float] | None,
        typer.Option(help="Share of events to offload; repeatable.", show_default="0.1, 0.2 … 1"),
    ] = None,
    policy: Annotated[
        str, typer.Option(metavar="dual|single", help="Two thresholds, or (1 − τ, τ).")
    ] = "dual",
    search: SearchOptions,
    period: Annotated[
        int | None, typer.Option(help="Events in a period.", show_default="the traces' length")
    ] = None,
    engine: Annotated[
        str,
        typer.Option(
            metavar="auto|vmap|accelerator",
            help="Prefix sums, the plain rule, or the form that auto takes on a GPU.",
        ),
    ] = "auto",
    evaluate: Annotated[
        str | None, typer.Option(metavar="TRACES", help="Score the pairs on these other traces.")
    ] = None,
    table: TableOptions,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.csv", help="Write a row for each budget, and for each UE of a batch."
        ),
    ] = None,
    plot: _options.Plot = None,
    json: _options.Json = False,
) -> None:
    """Find the best thresholds for each offloading budget."""
    import fredi_jax as fj
    from fredi_jax._search.question.capacity import check_share
    from fredi_jax._search.results.curve import DEFAULT_BUDGETS
    from fredi_jax._search.results.promise import promise
    from fredi_jax._traces.traces import load_one_ue

    budgets = [check_share("--budget", share) for share in budget or DEFAULT_BUDGETS]
    _check_outputs(out, plot, [traces, evaluate, search.thresholds.grid])
    calibration = fj.Traces.load(traces, **table.keywords())
    if calibration.labels.ndim > 1 and (evaluate or plot or not out):
        raise InputError(
            f"{traces} has three axes, read as [ue, events, exits]. Such a batch takes --out "
            "FILE.csv, and neither --evaluate nor --plot. If it is [events, exits, classes], name "
            "the array 'logits'."
        )
    if held_out := load_one_ue(evaluate, table) if evaluate else None:
        _check_held_out(calibration, traces, held_out, evaluate)
    curve = fj.frontier(
        calibration, policy=policy, engine=engine, period=period, **search.keywords()
    )

    if calibration.labels.ndim > 1:
        found = _show_batch(curve, budgets, traces, out, json)
    else:
        points = [curve._graded(curve._point(share * int(curve.period))) for share in budgets]
        rows = [
            {"budget": share, "policy": policy, **_row(point, calibration, held_out)}
            for share, point in zip(budgets, points, strict=True)
        ]
        if plot:
            fj.plot_plane(calibration, points, plot, title=traces)
        if out:
            _write(out, curve.table(budgets), rows)
        summary = _summary(curve, calibration)
        if json:
            print_json({**summary, "points": rows})
        else:
            _thresholds_report.show(traces, summary, search.prevalence, rows, evaluate)
        for sentence in _thresholds_report.caveats(curve, points, rows):
            note(sentence)
        found = any(point.found for point in points)
    if search.confidence is not None:
        note(promise(search.confidence, search.max_overflow, [calibration]))
    if not found:
        raise typer.Exit(NO_SOLUTION)


def _check_outputs(out: Path | None, plot: Path | None, inputs: list[str | None]) -> None:
    from fredi_jax._search.results.columns import check_csv_path

    if plot:
        from fredi_jax._base.figures import check_figure_path

        check_figure_path(plot)
    if out:
        check_csv_path(out)
        if out.exists() and any(Path(x).exists() and out.samefile(x) for x in inputs if x):
            raise InputError(f"--out {out} would replace a file that is read. Give another name.")


def _check_held_out(calibration: "Traces", name: str, held_out: "Traces", other: Any) -> None:
    if held_out.exits != calibration.exits:
        raise InputError(
            f"{other} has {held_out.exits} exits and {name} has {calibration.exits}. "
            "Thresholds carry over only between traces of one model."
        )
    if calibration.groups is None or held_out.groups is None:
        return
    if shared := sorted(set(calibration.groups.tolist()) & set(held_out.groups.tolist())):
        note(
            f"Warning: {name} and {other} both have {counted(len(shared), 'group')} of the same "
            f"name ({listed(shared)}). If those are the same, the figures flatter the pairs."
        )


def _summary(curve: "Frontier", traces: "Traces") -> dict[str, Any]:
    draws = curve._draws
    return {
        "events": traces.events,
        "exits": traces.exits,
        "groups": draws.total if draws.grouped else None,
        "period": int(curve.period),
        "prevalence": float(curve.prevalence),
        "grid": curve._problem.space.grid.to_json(),
        "confidence": curve._problem.limits.confidence,
        "envelope": curve.envelope,
    }


def _row(point: "Point", calibration: "Traces", held_out: "Traces | None") -> dict[str, Any]:
    from fredi_jax._search.evaluate import evaluation

    row = {key: x for key, x in vars(point).items() if not key.startswith("_") and key != "found"}
    if calibration.sequences is not None:
        own = evaluation(calibration, point) if point.found else None
        row |= {key: getattr(own, key, None) for key in ALARMS}
    if held_out:
        row["evaluation"] = dataclasses.asdict(evaluation(held_out, point)) if point.found else None
    return row


def _write(out: Path, columns: dict[str, Any], rows: list[dict[str, Any]]) -> None:
    """The frontier's table, with what only the command's `rows` hold."""
    from fredi_jax._search.results.columns import write_columns

    columns |= {key: [row[key] for row in rows] for key in ("grid_loss", *ALARMS) if key in rows[0]}
    if "evaluation" in rows[0]:
        scored = [row["evaluation"] or {} for row in rows]
        for key in METRICS:
            columns[f"evaluated_{key}"] = [one.get(key) for one in scored]
            ends = zip(*(one.get(f"{key}_interval", (None, None)) for one in scored), strict=True)
            columns[f"evaluated_{key}_low"], columns[f"evaluated_{key}_high"] = ends
        for key in ALARMS if any(one.get("incidents") for one in scored) else ():
            columns[f"evaluated_{key}"] = [one.get(key) for one in scored]
    write_columns(out, columns)


def _show_batch(curves: "Frontier", budgets: list[float], name: str, out: Any, json: bool) -> bool:
    """Write the table of several UEs, and print its means. Whether any pair was found."""
    import numpy as np

    from fredi_jax._search.results.columns import write_columns

    columns, ues = curves.table(budgets), len(curves.period)
    lost = curves._grid_loss(np.arange(ues), columns["capacity"].reshape(ues, -1))
    write_columns(out, columns | {"grid_loss": lost.ravel()})
    means = {key: columns[key].reshape(ues, -1).mean(0) for key in ("found", *METRICS)}
    if json:
        print_json({"ues": ues, "budgets": budgets, "means": means, "out": out})
    else:
        _thresholds_report.show_batch(name, ues, budgets, means, out)
    if lost.any():
        note(_thresholds_report.batch_caveat(curves, lost))
    return bool(columns["found"].any())
