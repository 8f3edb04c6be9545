"""S1's section of the report."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np

from fredi_jax._search.frontier import frontier
from fredi_jax._search.question.grid import FINEST_STEP, Grid
from fredi_jax._search.space import POLICIES
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._output.section import Picture, Section
from fredi_jax.experiments._rules.compare import checked_budgets
from fredi_jax.experiments._s1 import beyond, held_out, paper, points, smaller_pictures
from fredi_jax.experiments._s1.paper import BACKBONES, BUDGETS, MOBILE, PAPER, VARIANTS, Points

_MODELS = (
    "The paper's own traces are not available, so its figures come from other weights and 2,023 "
    "test images. It trains all layers for 30 epochs at 224 px. Of the bundled models, "
    "mobilenet_v2 has exit heads on frozen ImageNet weights, and shufflenet_v2 is trained from "
    "scratch at 96 px. mobilenet_v2_joint is fine-tuned with all exits as in the paper, but for 6 "
    "epochs at 128 px, and mobilenet_v2_chosen has a few exits at growing picture sizes on frozen "
    "weights. Savings depend on how sure the early exits are, so they differ more than TPR does."
)


def run(
    traces: Mapping[str, Traces],
    realizations: int,
    seed: int,
    grid: Grid,
    budgets: Sequence[float] | None,
    prevalence: float | None,
) -> Section:
    """Both policies on each set of traces. Only the held-out tables are random.

    The paper's two backbones bring the bundled variants of MobileNetV2 with them. Its claims are
    judged at its own budgets, whichever are shown.
    """
    shown = BUDGETS if budgets is None else checked_budgets(budgets)
    variants = {n: Traces.load(n) for n in VARIANTS if tuple(traces) == BACKBONES}
    models, as_published = {**traces, **variants}, prevalence is None
    judged = points.search(models, {*BUDGETS, *shown}, grid, prevalence)
    on_grid, finer = _of(judged, models, shown), beyond.finest(models, grid)
    fine = on_grid if finer == grid else points.search(models, shown, finer, prevalence)
    half_step = grid.step / 2 if grid.step and as_published else 0
    refined = {
        name: points.point_at(frontier(one, half_step), 0.3)
        for name, one in models.items()
        if paper.backbone(name) == MOBILE and half_step >= FINEST_STEP
    }

    cases = [(name, x) for name in traces for x in (_in_table(name) if budgets is None else shown)]
    tried = held_out.BUDGETS if budgets is None else shown
    rules, rule_pictures, warnings = beyond.rivals(traces, realizations, seed, tried, prevalence)
    assumed = "" if prevalence is None else f", with {100 * prevalence:.3g}% of events critical"
    tables = [points.in_the_papers_form("s1_table", judged, cases, grid.words + assumed)]
    searches = {grid.words.capitalize(): on_grid, finer.words.capitalize(): fine}
    if finer != grid:
        tables += [
            points.in_the_papers_form("s1_table_exact", fine, cases, finer.words + assumed),
            beyond.beside_the_grid(on_grid, fine, grid, finer),
        ]
    tables.append(rules)
    if as_published:
        tables.append(paper.by_model(_of(judged, models, BUDGETS), refined))
        tables += points.beside_the_paper("s1", _of(judged, traces, BUDGETS))
    tables.append(points.every_point("s1", _of(judged, traces, shown)))
    tables.append(held_out.table(traces, realizations, seed, tried, grid, prevalence))

    with_paper = as_published and any(key in judged for key in PAPER)
    caption = "TPR (top) and computation saving (bottom) by budget."
    caption += " Hollow marks: the paper." * with_paper
    draw = functools.partial(points.draw, searches, shown, with_paper)
    pictures = [Picture("s1", caption, draw, (2 + 3.8 * len(searches), 5.5)), *rule_pictures]
    notes = [
        f"Each policy takes the pair with the highest TPR whose load fits the budget, on "
        f"{grid.words}{assumed}. The claims' figures read “dual vs single”.",
        " ".join(_describe(name, one) for name, one in models.items()),
        _MODELS,
        " ".join([held_out.NOTE, *warnings]),
    ]
    if variants:
        verdict, table, picture = smaller_pictures.compare(models, realizations, seed)
        notes.append(verdict)
        pictures.append(picture)
        tables.append(table)
        if as_published:
            tables += points.beside_the_paper("s1_variants", _of(judged, variants, BUDGETS))
        tables.append(points.every_point("s1_variants", _of(judged, variants, shown)))

    claims = paper.claims(_of(judged, traces, BUDGETS), refined.get(MOBILE))
    return Section(
        "s1",
        "S1: two thresholds against one",
        notes,
        tables,
        claims if as_published else paper.at_another_prevalence(claims),
        pictures,
        beyond.finding(on_grid, fine, grid, finer),
    )


def _of(found: Points, names: Mapping[str, Traces], budgets: Sequence[float]) -> Points:
    return {(n, p, b): found[n, p, b] for n in names for p in POLICIES for b in budgets}


def _in_table(name: str) -> list[float]:
    """The budgets that the paper's table has for a model, or for MobileNetV2 if it has none."""
    theirs = name if name in BACKBONES else MOBILE
    return sorted({budget for model, _, budget in PAPER if model == theirs})


def _describe(name: str, traces: Traces) -> str:
    accuracy = np.mean((traces.margins[:, -1] > 0) == traces.labels)
    return (
        f"{name}: {traces.events:,} events ({traces.labels.sum():,} critical), {traces.exits} "
        f"exits, accuracy {accuracy:.4f} at the last."
    )
