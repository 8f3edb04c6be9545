"""`reproduce`: run the paper's scenarios and save their results."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike, atomic_folder
from fredi_jax._search.question.batches import is_one_ue
from fredi_jax._search.question.grid import DEFAULT_STEP, Grid, GridLike
from fredi_jax._traces.reading import Critical, TraceReading
from fredi_jax._traces.traces import Traces, load_one_ue
from fredi_jax.experiments._networks import s2, s3a, s3b
from fredi_jax.experiments._output import files, report
from fredi_jax.experiments._output.section import Section
from fredi_jax.experiments._rules.halves import check_draws
from fredi_jax.experiments._s1 import paper, s1

SCENARIOS = ("s1", "s2", "s3a", "s3b")

Sources = PathLike | Sequence[PathLike] | Mapping[str, Traces] | None


def reproduce(
    scenarios: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    traces: Sources = None,
    critical: Critical = None,
    realizations: int = 50,
    seed: int = 0,
    step: float | None = DEFAULT_STEP,
    grid: GridLike = None,
    budgets: Sequence[float] | None = None,
    prevalence: float | None = None,
    label_column: str | None = None,
    score_columns: str | None = None,
    prediction_columns: str | None = None,
    group_column: str | None = None,
    sequence_column: str | None = None,
    time_column: str | None = None,
) -> dict[str, Any]:
    """Run the paper's scenarios, and judge its claims by the results.

    Args:
        scenarios: some of "s1", "s2", "s3a" and "s3b"; by default all.
        out: folder for the CSV and LaTeX tables, the figures and report.html. Sections that an
            earlier call left in the report are kept.
        traces: files, bundled names, or Traces by name; by default the paper's two backbones.
            S2 draws its events from the first.
        critical: the critical labels in those files, as for `Traces.load`.
        realizations: random draws at each operating point.
        seed: fixes every figure but the times of S3-B.
        step: the spacing of the thresholds in S1 and S2, or None for the exact search.
        grid: other thresholds for them, as for `frontier`.
        budgets: those of S1; by default the paper's ten.
        prevalence: the share of critical events in S1; by default that of the traces.
        label_column: the files' column of true labels.
        score_columns: a glob of their columns of scores.
        prediction_columns: a glob of their columns of predicted classes.
        group_column: their column of groups, which S1's held-out halves keep whole.
        sequence_column: their column of sequences.
        time_column: their column of times.

    Returns:
        For each scenario its `tables`, as lists of rows by name, and its `claims`.

    Examples:
        >>> results = reproduce("s3a", realizations=2)
        >>> round(results["s3a"]["tables"]["s3a"][-1]["service"], 3)
        0.333
    """
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios or SCENARIOS)
    names = [name.lower().replace("-", "") for name in names]
    for name in names:
        check_choice("scenario", name, SCENARIOS)
    check_draws("realizations", realizations, seed)
    grid = Grid.checked(step, grid)
    if "s1" not in names and (budgets is not None or prevalence is not None):
        raise InputError("Budgets and a prevalence are for s1 alone. Add s1, or leave them out.")
    if not ({"s1", "s2"} & set(names) or grid.is_default):
        raise InputError("Only s1 and s2 search thresholds. Add one, or leave the grid out.")
    columns = label_column, score_columns, prediction_columns
    reading = TraceReading(critical, *columns, group_column, sequence_column, time_column)
    named = _named_traces(traces, reading)
    runs: dict[str, Callable[[], Section]] = {
        "s1": lambda: s1.run(named, realizations, seed, grid, budgets, prevalence),
        "s2": lambda: s2.run(named, realizations, seed, grid),
        "s3a": lambda: s3a.run(realizations, seed),
        "s3b": lambda: s3b.run(realizations, seed),
    }

    # The folder comes first, so that one that cannot be written costs no computation.
    target = out if cluster.is_writer() else None
    with contextlib.nullcontext() if target is None else atomic_folder(target) as draft:
        sections = [run() for name, run in runs.items() if name in names]
        if draft is not None and target is not None:
            for section in sections:
                data = {table.name: table.data() for table in section.tables}
                files.save(draft, data, section.tables, section.pictures)
            settings = f"Traces: {', '.join(named)}. Realizations: {realizations}. Seed: {seed}."
            report.save(sections, settings, draft, earlier=Path(target))
    return {
        section.name: {
            "tables": {table.name: table.records() for table in section.tables},
            "claims": [dataclasses.asdict(claim) for claim in section.claims],
        }
        for section in sections
    }


def _named_traces(sources: Sources, reading: TraceReading) -> dict[str, Traces]:
    if isinstance(sources, Mapping) and sources and all(map(is_one_ue, sources.values())):
        return dict(sources)
    listed = sources if isinstance(sources, list | tuple) else [] if sources is None else [sources]
    if not all(isinstance(source, str | os.PathLike) for source in listed):
        raise InputError("traces must be files, or a mapping from names to the Traces of one UE.")
    paths: Sequence[Any] = listed or paper.BACKBONES
    stems = [Path(source).stem for source in paths]
    return {
        stem if stems.count(stem) == 1 else str(source): load_one_ue(source, reading)
        for stem, source in zip(stems, paths, strict=True)
    }
