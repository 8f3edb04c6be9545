"""`fredi reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli import _options
from fredi_jax.cli._output import print_json, say
from fredi_jax.cli._search_options import GridOptions, Prevalence
from fredi_jax.cli._table_options import TableOptions


def command(
    scenarios: Annotated[
        list[str] | None, typer.Argument(metavar="[s1|s2|s3a|s3b]...", help="By default all.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(help="Folder for the tables, figures and report.")],
    traces: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Traces to use in place of the bundled; repeatable."),
    ] = None,
    table: TableOptions,
    thresholds: GridOptions,
    budget: Annotated[
        list[float] | None,
        typer.Option(help="A budget of S1; repeatable.", show_default="0.1, 0.2 … 1"),
    ] = None,
    prevalence: Prevalence = None,
    realizations: Annotated[int, typer.Option(min=1, help="Random draws at each point.")] = 50,
    seed: _options.Seed = 0,
    cluster: _options.Cluster,
    json: _options.Json = False,
) -> None:
    """Reproduce the paper's scenarios as tables, figures and a report."""
    cluster.join()
    from fredi_jax._base.cluster import is_writer
    from fredi_jax.experiments import reproduce
    from fredi_jax.experiments._output import report
    from fredi_jax.experiments._output.section import VERDICTS, tally

    results = reproduce(
        scenarios,
        out,
        traces=traces,
        realizations=realizations,
        seed=seed,
        grid=thresholds.checked(),
        budgets=budget,
        prevalence=prevalence,
        **table.keywords(),
    )
    if not is_writer():
        return
    if json:
        print_json({"report": out / report.NAME, "scenarios": results})
        return
    claims = [(name, claim) for name, result in results.items() for claim in result["claims"]]
    for name, claim in claims:
        say(f"{name:<4} {VERDICTS[claim['held']]:<13}{claim['statement']}")
    say(f"\n{tally([claim['held'] for _, claim in claims])}.")
    say(f"Tables and figures are in {out}. Open {out / report.NAME}")
