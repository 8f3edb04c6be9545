"""The best pairs of both policies on each model, and their tables and figure."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._search.frontier import frontier
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.results.curve import Frontier
from fredi_jax._search.results.point import Point
from fredi_jax._search.space import POLICIES
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._output.section import Column, Table
from fredi_jax.experiments._s1.paper import METRICS, PAPER, Points, backbone

_KEYS = (
    Column("backbone", "Backbone"),
    Column("policy", "Policy"),
    Column("budget", "Budget", "g"),
)
_METRICS = (
    Column("tpr", "TPR", ".3f"),
    Column("fpr", "FPR", ".3f"),
    Column("f1", "F1", ".3f"),
    Column("load", "Load", ".1%"),
    Column("saving", "Saving", ".1%"),
)
_CHOICE = (
    Column("capacity", "Capacity", "d"),
    Column("alpha_low", "α low", "g"),
    Column("alpha_high", "α high", "g"),
    Column("tp", "TP", "d"),
    Column("fp", "FP", "d"),
)
_HIGHER_IS_BETTER = ("tpr", "f1", "saving")


def point_at(curve: Frontier, budget: float) -> Point:
    """Without a warning about the grid, as S1 shows what that costs in a table of its own."""
    return curve._point(budget * int(curve.period))


def search(
    models: Mapping[str, Traces], budgets: Iterable[float], grid: Grid, prevalence: float | None
) -> Points:
    """The best pair by model, policy and budget."""
    curves = {
        (name, policy): frontier(traces, grid=grid, policy=policy, prevalence=prevalence)
        for name, traces in models.items()
        for policy in POLICIES
    }
    return {(*key, b): point_at(curve, b) for key, curve in curves.items() for b in budgets}


def _row(key: tuple[str, str, float], point: Point) -> dict[str, object]:
    names = {column.key: x for column, x in zip(_KEYS, key, strict=True)}
    return names | (vars(point) if point.found else {"capacity": point.capacity})


def every_point(name: str, points: Points) -> Table:
    """All `points`, with their thresholds."""
    caption = "S1: the best pair at each budget. An empty row has no pair within the budget."
    return Table(name, caption, (*_KEYS, *_CHOICE, *_METRICS), [_row(*x) for x in points.items()])


def beside_the_paper(name: str, points: Points) -> list[Table]:
    """The paper's operating points with our figures and its own, if it has any on these models."""
    rows = [
        _row((model, policy, budget), points[model, policy, budget])
        | {f"paper_{metric}": x for metric, x in zip(METRICS, figures, strict=True)}
        for model in dict.fromkeys(key[0] for key in points)
        for (theirs, policy, budget), figures in PAPER.items()
        if theirs == backbone(model)
    ]
    both = [x for c in _METRICS for x in (c, Column(f"paper_{c.key}", "(paper)", c.spec))]
    caption = "S1: the paper's operating points."
    return [Table(f"{name}_paper", caption, (*_KEYS, *both), rows)] if rows else []


def in_the_papers_form(
    name: str, points: Points, cases: Sequence[tuple[str, float]], setting: str
) -> Table:
    """The paper's eight columns for each model and budget of `cases`, the better entry in bold."""
    keys = [(model, policy, budget) for model, budget in cases for policy in POLICIES]
    rows = [_row(key, points[key]) for key in keys]
    bold = {
        (number, metric)
        for number, key in enumerate(keys)
        for metric in _HIGHER_IS_BETTER
        for other in [points[keys[number ^ 1]]]
        if points[key].tp
        and round(getattr(points[key], metric), 3) > round(getattr(other, metric), 3)
    }
    caption = f"S1 on {setting}. Bold: the higher TPR, F1 or saving at the same budget."
    return Table(name, caption, (*_KEYS, *_METRICS), rows, bold, block=len(POLICIES))


def draw(
    searches: Mapping[str, Points], budgets: Sequence[float], with_paper: bool, figure: Figure
) -> None:
    """TPR and saving by budget, with a column for each search. The first has the paper's marks."""
    panels = figure.subplots(2, len(searches), sharex=True, sharey="row", squeeze=False)
    titles, lines = {"tpr": "TPR", "saving": "computation saving"}, {}
    for column, (heading, points) in zip(panels.T, searches.items(), strict=True):
        names = list(dict.fromkeys(name for name, _, _ in points))
        for panel, metric in zip(column, titles, strict=True):
            for colour, name in enumerate(names):
                for policy, dashes, marker in zip(POLICIES, ("-", "--"), "os", strict=True):
                    style = {"color": f"C{colour}", "marker": marker}
                    ours = [points[name, policy, budget] for budget in budgets]
                    values = [getattr(point, metric) if point.found else np.nan for point in ours]
                    (lines[f"{name}, {policy}"],) = panel.plot(
                        budgets, values, ls=dashes, lw=1.2, ms=3, **style
                    )
                    theirs = {b: x for (*key, b), x in PAPER.items() if key == [name, policy]}
                    if theirs and with_paper and panel in panels[:, 0]:
                        figures = [x[METRICS.index(metric)] for x in theirs.values()]
                        panel.plot(list(theirs), figures, ls="", ms=9, mfc="none", **style)
            panel.grid(alpha=0.3)
        column[0].set_title(heading)
        column[1].set_xlabel("budget (share of events that may be offloaded)")
    for panel, title in zip(panels[:, 0], titles.values(), strict=True):
        panel.set_ylabel(title)
    if with_paper:
        (lines["the paper's figures"],) = panels[0, 0].plot([], [], "ko", ms=9, mfc="none")
    panels[0, -1].legend(lines.values(), lines.keys(), loc="lower right", fontsize=7)
