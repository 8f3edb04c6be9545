"""`fredi rules`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli import _options
from fredi_jax.cli._output import print_json, print_table, say
from fredi_jax.cli._search_options import MinSaving, Prevalence
from fredi_jax.cli._table_options import TableOptions


def command(
    traces: Annotated[str, typer.Argument(help="An npz, CSV, TSV or xlsx file, or a bundled set.")],
    *,
    rule: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A rule, or your function as FILE.py:NAME; repeatable. Δ is to the first.",
            show_default="dual, single, patience, per-exit",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the table and the figure.")] = None,
    budget: Annotated[
        list[float] | None,
        typer.Option(
            help="Share of events to offload; repeatable.", show_default="0.05, 0.1, 0.2 … 0.6"
        ),
    ] = None,
    prevalence: Prevalence = None,
    min_saving: MinSaving = None,
    grid: Annotated[
        str, typer.Option(metavar="quantiles|exact|FILE", help="The thresholds of dual and single.")
    ] = "quantiles",
    resamples: Annotated[int, typer.Option(min=1, help="Random splits into halves.")] = 200,
    seed: _options.Seed = 0,
    table: TableOptions,
    json: _options.Json = False,
) -> None:
    """Compare the paper's exit rule with the field's others and your own, on held-out events."""
    from fredi_jax._base.files import atomic_folder
    from fredi_jax._traces.traces import load_one_ue
    from fredi_jax.experiments._rules.compare import BUDGETS, RULES, compare_rules

    if out:
        with atomic_folder(out):  # one that cannot be written must not cost the computation
            pass
    result = compare_rules(
        load_one_ue(traces, table),
        rule or list(RULES),
        resamples=resamples,
        budgets=budget or BUDGETS,
        prevalence=prevalence,
        min_saving=min_saving,
        grid=grid,
        seed=seed,
    )
    if out:
        result.save(out)
    if json:
        print_json(result.to_dict())
        return
    shown = result._table
    say(shown.caption + "\n")
    print_table(shown.titles, shown.cells())
    say("\n" + "\n".join(result.notes))
    if out:
        say(f"The table and the figure are in {out}.")
