"""Scenario S1: two thresholds against one, at ten budgets."""

import functools
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._search.frontier import frontier
from fredi_jax._search.question.grid import DEFAULT_STEP
from fredi_jax._search.space import POLICIES
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments import _s1_held_out, _s1_pictures
from fredi_jax.experiments._s1_paper import (
    BACKBONES,
    METRICS,
    MOBILE,
    PAPER,
    VARIANTS,
    Points,
    backbone,
    by_model,
    claims,
)
from fredi_jax.experiments._section import Column, Picture, Section, Table

BUDGETS = tuple(tenths / 10 for tenths in range(1, 11))

_MODELS = (
    "The paper's own traces are not available, so its figures come from other weights and 2,023 "
    "test images. It trains all layers for 30 epochs at 224 px. Of the bundled models, "
    "mobilenet_v2 has exit heads on frozen ImageNet weights, and shufflenet_v2 is trained from "
    "scratch at 96 px. mobilenet_v2_joint is fine-tuned with all exits as in the paper, but for 6 "
    "epochs at 128 px, and mobilenet_v2_chosen has a few exits at growing picture sizes on frozen "
    "weights. Savings depend on how sure the early exits are, so they differ more than TPR does."
)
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
    """Both policies on each set of traces. Only the held-out tables are random.

    The paper's two backbones bring the bundled variants of MobileNetV2 with them.
    """
    variants = {n: Traces.load(n) for n in VARIANTS if tuple(traces) == BACKBONES}
    models = {**traces, **variants}
    curves = {
        (n, policy): frontier(t, policy=policy) for n, t in models.items() for policy in POLICIES
    }
    points = {(*key, b): curve.at(budget=b) for key, curve in curves.items() for b in BUDGETS}
    refined = {
        name: frontier(one, DEFAULT_STEP / 2).at(budget=0.3)
        for name, one in models.items()
        if backbone(name) == MOBILE
    }
    asked = {key: point for key, point in points.items() if key[0] in traces}
    added = {key: point for key, point in points.items() if key[0] in variants}
    notes = [
        "Each policy takes the pair with the highest TPR whose load fits the budget, on a "
        f"grid of step {DEFAULT_STEP}. Comparisons below read “dual vs single”.",
        " ".join(_describe(name, one) for name, one in models.items()),
        _MODELS,
        _s1_held_out.NOTE,
    ]
    tables = [
        by_model(points, refined),
        *_tables("s1", asked),
        _s1_held_out.table(traces, realizations, seed),
    ]
    caption = "TPR (top) and computation saving (bottom) by budget. Hollow marks: the paper."
    pictures = [Picture("s1", caption, functools.partial(_draw, points))]
    if variants:
        verdict, table, picture = _s1_pictures.compare(models, realizations, seed)
        notes.append(verdict)
        tables[1:1] = [table]
        tables += _tables("s1_variants", added)
        pictures.append(picture)
    title = "S1: two thresholds against one"
    return Section("s1", title, notes, tables, claims(asked, refined.get(MOBILE)), pictures)


def _describe(name: str, traces: Traces) -> str:
    accuracy = np.mean((traces.margins[:, -1] > 0) == traces.labels)
    return (
        f"{name}: {traces.events:,} events ({traces.labels.sum():,} critical), {traces.exits} "
        f"exits, accuracy {accuracy:.4f} at the last."
    )


def _tables(name: str, points: Points) -> list[Table]:
    rows = {
        key: {c.key: x for c, x in zip(_KEYS, key, strict=True)}
        | (vars(point) if point.found else {"capacity": point.capacity})
        for key, point in points.items()
    }
    caption = "S1: the best pair at each budget. An empty row has no pair within the budget."
    tables = [Table(name, caption, (*_KEYS, *_CHOICE, *_METRICS), list(rows.values()))]
    beside = [
        rows[model, policy, budget]
        | {f"paper_{metric}": x for metric, x in zip(METRICS, figures, strict=True)}
        for model in dict.fromkeys(key[0] for key in points)
        for (theirs, policy, budget), figures in PAPER.items()
        if theirs == backbone(model)
    ]
    if beside:
        both = [x for c in _METRICS for x in (c, Column(f"paper_{c.key}", "(paper)", c.spec))]
        tables.insert(
            0, Table(f"{name}_paper", "S1: the paper's operating points.", (*_KEYS, *both), beside)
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
        panel.set(ylabel=title, xticks=BUDGETS)
        panel.grid(alpha=0.3)
    if any(key in points for key in PAPER):
        (lines["the paper's figures"],) = panels[0].plot([], [], "ko", ms=9, mfc="none")
    panels[0].legend(lines.values(), lines.keys(), loc="lower right", fontsize=7)
    panels[1].set_xlabel("budget (share of events that may be offloaded)")
