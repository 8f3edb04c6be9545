"""`reproduce`: run the paper's scenarios and save their results."""

import contextlib
import dataclasses
import importlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fredi_jax._base import cluster
from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike, atomic_folder
from fredi_jax._search.question.batches import is_one_ue
from fredi_jax._traces.files.fields import Critical
from fredi_jax._traces.traces import Traces, load_one_ue
from fredi_jax.experiments._output import files, report
from fredi_jax.experiments._output.section import Section
from fredi_jax.experiments._s1_paper import BACKBONES

# The module of each, which has a function `run`.
SCENARIOS = {"s1": "_s1", "s2": "_networks.s2", "s3a": "_networks.s3a", "s3b": "_networks.s3b"}

Sources = PathLike | Sequence[PathLike] | Mapping[str, Traces] | None


def reproduce(
    scenarios: str | Sequence[str] | None = None,
    out: PathLike | None = None,
    *,
    traces: Sources = None,
    critical: Critical = None,
    realizations: int = 50,
    seed: int = 0,
    label_column: str | None = None,
    score_columns: str | None = None,
    prediction_columns: str | None = None,
) -> dict[str, Any]:
    """Run some of "s1", "s2", "s3a" and "s3b", by default all.

    Args:
        out: folder for the CSV and LaTeX tables, the figures and report.html. Sections that an
            earlier call left in the report are kept.
        traces: files, bundled names, or Traces by name; by default the paper's two backbones.
            S2 draws its events from the first.
        critical, label_column, score_columns, prediction_columns: how to read the files, as for
            `Traces.load`.
        realizations: random draws at each operating point.

    Returns:
        For each scenario its `tables`, as lists of rows by name, and its `claims`.
    """
    names = [scenarios] if isinstance(scenarios, str) else list(scenarios or SCENARIOS)
    names = [name.lower().replace("-", "") for name in names]
    for name in names:
        check_choice("scenario", name, SCENARIOS)
    if realizations < 1 or seed < 0:
        raise InputError("realizations must be at least 1, and the seed at least 0.")
    named = _named_traces(
        traces,
        critical=critical,
        label_column=label_column,
        score_columns=score_columns,
        prediction_columns=prediction_columns,
    )

    # The folder comes first, so that one that cannot be written costs no computation.
    target = out if cluster.is_writer() else None
    with contextlib.nullcontext() if target is None else atomic_folder(target) as draft:
        sections: list[Section] = [
            importlib.import_module(f"{__package__}.{module}").run(named, realizations, seed)
            for name, module in SCENARIOS.items()
            if name in names
        ]
        if draft is not None and target is not None:
            for section in sections:
                files.save(draft, section.tables, section.pictures)
            settings = f"Traces: {', '.join(named)}. Realizations: {realizations}. Seed: {seed}."
            report.save(sections, settings, draft, earlier=Path(target))
    return {
        section.name: {
            "tables": {table.name: table.records() for table in section.tables},
            "claims": [dataclasses.asdict(claim) for claim in section.claims],
        }
        for section in sections
    }


def _named_traces(sources: Sources, **reading: Any) -> dict[str, Traces]:
    if isinstance(sources, Mapping) and sources and all(map(is_one_ue, sources.values())):
        return dict(sources)
    listed = sources if isinstance(sources, list | tuple) else [] if sources is None else [sources]
    if not all(isinstance(source, str | os.PathLike) for source in listed):
        raise InputError("traces must be files, or a mapping from names to the Traces of one UE.")
    paths: Sequence[Any] = listed or BACKBONES
    stems = [Path(source).stem for source in paths]
    return {
        stem if stems.count(stem) == 1 else str(source): load_one_ue(source, **reading)
        for stem, source in zip(stems, paths, strict=True)
    }
