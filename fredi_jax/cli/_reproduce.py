"""`fredi reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli import _input_options, _options
from fredi_jax.cli._output import print_json, say


def command(
    out: Annotated[Path, typer.Option(help="Folder for the tables, figures and report.")],
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[s1|s2|s3a|s3b]...", help="By default all.")
    ] = None,
    traces: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Traces to use in place of the bundled; repeatable."),
    ] = None,
    critical: _input_options.CriticalLabels = None,
    label_column: _input_options.LabelColumn = None,
    score_columns: _input_options.ScoreColumns = None,
    prediction_columns: _input_options.PredictionColumns = None,
    realizations: Annotated[int, typer.Option(min=1, help="Random draws at each point.")] = 50,
    seed: _options.Seed = 0,
    distributed: _options.Distributed = False,
    coordinator: _options.Coordinator = None,
    processes: _options.Processes = None,
    process_id: _options.ProcessId = None,
    json: _options.Json = False,
) -> None:
    """Reproduce the paper's scenarios as tables, figures and a report."""
    _options.join_cluster(distributed, coordinator, processes, process_id)
    from fredi_jax._base.cluster import is_writer
    from fredi_jax.experiments import reproduce
    from fredi_jax.experiments._output import report
    from fredi_jax.experiments._output.section import VERDICTS

    results = reproduce(
        scenarios,
        out,
        traces=traces,
        critical=critical,
        realizations=realizations,
        seed=seed,
        label_column=label_column,
        score_columns=score_columns,
        prediction_columns=prediction_columns,
    )
    if not is_writer():
        return
    if json:
        print_json({"report": out / report.NAME, "scenarios": results})
        return
    for name, result in results.items():
        for claim in result["claims"]:
            say(f"{name:<4} {VERDICTS[claim['held']]:<13}{claim['statement']}")
    say(f"\nTables and figures are in {out}. Open {out / report.NAME}")
