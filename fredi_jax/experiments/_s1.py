"""Scenario S1: two thresholds against one, at ten budgets."""

import functools
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._search.axis import DEFAULT_STEP
from fredi_jax._search.frontier import frontier
from fredi_jax._search.space import POLICIES
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments import _s1_held_out
from fredi_jax.experiments._s1_paper import METRICS, MOBILE, PAPER, Points, claims
from fredi_jax.experiments._section import Column, Picture, Section, Table

BUDGETS = tuple(tenths / 10 for tenths in range(1, 11))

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


def run(traces: Mapping[str, Traces], realizations: int, seed: int) -> Section:
    """Both policies on each set of traces. Only the held-out table is random."""
    curves = {
        (n, policy): frontier(t, policy=policy) for n, t in traces.items() for policy in POLICIES
    }
    points = {(*key, b): curve.at(budget=b) for key, curve in curves.items() for b in BUDGETS}
    refined = (
        frontier(traces[MOBILE], DEFAULT_STEP / 2).at(budget=0.3) if MOBILE in traces else None
    )
    caption = "TPR (top) and computation saving (bottom) by budget. Hollow marks: the paper."
    return Section(
        name="s1",
        title="S1: two thresholds against one",
        notes=[
            "Each policy takes the pair with the highest TPR whose load fits the budget, on a "
            f"grid of step {DEFAULT_STEP}. Comparisons below read “dual vs single”.",
            " ".join(_describe(name, one) for name, one in traces.items()),
            "The paper's own traces are not available, so its figures come from other weights and "
            "2,023 test images. It trains all layers for 30 epochs. The bundled MobileNetV2 has "
            "exit heads on frozen ImageNet weights, and the bundled ShuffleNetV2 is trained from "
            "scratch on smaller images. Savings depend on how sure the early exits are, so they "
            "differ more than TPR does.",
            _s1_held_out.NOTE,
        ],
        tables=[*_tables(points), _s1_held_out.table(traces, realizations, seed)],
        claims=claims(points, refined),
        pictures=[Picture("s1", caption, functools.partial(_draw, points))],
    )


def _describe(name: str, traces: Traces) -> str:
    accuracy = np.mean((traces.margins[:, -1] > 0) == traces.labels)
    return (
        f"{name}: {traces.events:,} events ({traces.labels.sum():,} critical), {traces.exits} "
        f"exits, accuracy {accuracy:.4f} at the last."
    )


def _tables(points: Points) -> list[Table]:
    rows = {
        key: {c.key: x for c, x in zip(_KEYS, key, strict=True)}
        | (vars(point) if point.found else {"capacity": point.capacity})
        for key, point in points.items()
    }
    caption = "S1: the best pair at each budget. An empty row has no pair within the budget."
    tables = [Table("s1", caption, (*_KEYS, *_CHOICE, *_METRICS), list(rows.values()))]
    beside = [
        rows[key] | {f"paper_{metric}": x for metric, x in zip(METRICS, figures, strict=True)}
        for key, figures in PAPER.items()
        if key in rows
    ]
    if beside:
        both = [x for c in _METRICS for x in (c, Column(f"paper_{c.key}", "(paper)", c.spec))]
        tables.insert(
            0, Table("s1_paper", "S1: the paper's operating points.", (*_KEYS, *both), beside)
        )
    return tables


def _draw(points: Points, figure: Figure) -> None:
    panels = figure.subplots(2, sharex=True)
    names = list(dict.fromkeys(name for name, _, _ in points))
    for panel, metric, title in zip(
        panels, ("tpr", "saving"), ("TPR", "computation saving"), strict=True
    ):
        lines = {}
        for colour, name in enumerate(names):
            for policy, dashes, marker in zip(POLICIES, ("-", "--"), "os", strict=True):
                style = {"color": f"C{colour}", "marker": marker}
                ours = [points[name, policy, budget] for budget in BUDGETS]
                values = [getattr(point, metric) if point.found else np.nan for point in ours]
                (lines[f"{name}, {policy}"],) = panel.plot(
                    BUDGETS, values, ls=dashes, ms=4, **style
                )
                theirs = {b: x for (*key, b), x in PAPER.items() if key == [name, policy]}
                figures = [x[METRICS.index(metric)] for x in theirs.values()]
                panel.plot(list(theirs), figures, ls="", ms=9, mfc="none", **style)
        panel.set(ylabel=title, ylim=(-0.05, 1.05), xticks=BUDGETS)
        panel.grid(alpha=0.3)
    if any(key in points for key in PAPER):
        (lines["the paper's figures"],) = panels[0].plot([], [], "ko", ms=9, mfc="none")
    panels[0].legend(lines.values(), lines.keys(), loc="lower right")
    panels[1].set_xlabel("budget (share of events that may be offloaded)")
