"""Exits against their obvious alternative: the plain network on a smaller picture."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fredi_jax._base.cluster import map_shared
from fredi_jax._search.evaluate import evaluation
from fredi_jax._search.frontier import frontier
from fredi_jax._search.question.grid import DEFAULT_STEP
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._output.section import Column, Picture, Table
from fredi_jax.experiments._rules.halves import random_halves
from fredi_jax.experiments._s1.paper import CHOSEN, JOINT, MOBILE
from fredi_jax.experiments._s1.points import point_at

SAVINGS = (0.6, 0.7, 0.8, 0.9)
SHARES = (0.5, 0.05)  # of critical events; each is also the budget
SPLITS = 10
PLAIN = "plain network"

# The plain MobileNetV2's margins for the bundled test images, with one column for each size.
_SMALLER = Path(__file__).with_name("smaller_pictures.npz")

Scores = Mapping[tuple[str, float, float], float]  # by model, share and saving


def compare(models: Mapping[str, Traces], splits: int, seed: int) -> tuple[str, Table, Picture]:
    """The verdict in words, the table and the picture, for the three MobileNetV2 `models`."""
    full = models[MOBILE].full_macs
    exits = {name: _against(models[name], full) for name in (MOBILE, JOINT, CHOSEN)}
    smaller = Traces.load(_SMALLER)
    sizes = {
        saving: int(np.flatnonzero(smaller.macs <= (1 - saving) * full)[-1]) for saving in SAVINGS
    }
    cases = [(name, traces, saving) for name, traces in exits.items() for saving in SAVINGS]
    cases += [(PLAIN, _against(smaller, full, [sizes[saving]]), saving) for saving in SAVINGS]

    splits = min(splits, SPLITS)
    jobs = [(case, share) for case in cases for share in SHARES]
    results = map_shared(lambda job: _tpr(*job[0][1:], job[1], splits, seed), jobs, "S1 pictures")
    scores = {
        (name, share, saving): tpr
        for ((name, _, saving), share), tpr in zip(jobs, results, strict=True)
    }
    pixels = {saving: smaller.provenance["sizes"][column] for saving, column in sizes.items()}
    caption = "Held-out TPR by saving, for exits and for the plain network on a smaller picture."
    picture = Picture("s1_pictures", caption, functools.partial(_draw, scores, pixels), (6.5, 3.2))
    return _verdict(scores, models[JOINT], full), _table(scores, pixels, splits), picture


def _against(traces: Traces, full_macs: float, exits: Any = slice(None)) -> Traces:
    """Some `exits` of the traces, with savings measured against `full_macs`."""
    return Traces.from_margins(
        traces.margins[:, exits], traces.labels, traces.macs[exits], full_macs=full_macs
    )


def _tpr(traces: Traces, saving: float, share: float, splits: int, seed: int) -> float:
    """The mean held-out TPR; a split without a pair within the limits detects nothing."""
    halves = random_halves(traces, seed, splits)
    choosing, held_out = zip(*(map(traces.take, split) for split in halves), strict=True)
    # One exit is cheap to search exactly, so the grid cannot hold the plain network back.
    step = None if traces.exits == 1 else DEFAULT_STEP
    curves = frontier(list(choosing), step, min_saving=saving, prevalence=share)
    points = [point_at(curves[split], share) for split in range(splits)]
    found = [evaluation(half, x).tpr for half, x in zip(held_out, points, strict=True) if x.found]
    return float(sum(found) / splits)


def _table(scores: Scores, pixels: Mapping[float, int], splits: int) -> Table:
    keys = {MOBILE: "by_depth", JOINT: "joint", CHOSEN: "chosen", PLAIN: "plain"}
    columns = (
        Column("prevalence", "Critical share and budget", "g"),
        Column("min_saving", "Least saving", "g"),
        *(Column(key, name, ".3f") for name, key in keys.items()),
        Column("plain_size", "at px", "d"),
    )
    rows = [
        {"prevalence": share, "min_saving": saving, "plain_size": pixels[saving]}
        | {key: scores[name, share, saving] for name, key in keys.items()}
        for share in SHARES
        for saving in SAVINGS
    ]
    caption = f"S1 against a smaller picture: held-out TPR, means over {splits} splits."
    return Table("s1_pictures", caption, columns, rows)


def _verdict(scores: Scores, joint: Traces, full_macs: float) -> str:
    def leads(name: str) -> str:
        lead = [scores[name, a, b] - scores[PLAIN, a, b] for a in SHARES for b in SAVINGS]
        ahead = sum(x > 0 for x in lead)
        return f"{name} in {ahead} of {len(lead)} cases (by {min(lead):+.3f} to {max(lead):+.3f})"

    return (
        "The paper does not compare exits with the plain network on a smaller picture. Here all "
        "savings are measured against the plain MobileNetV2 at 224 px, and that network takes the "
        f"largest of its sizes that saves enough. Ahead of it in TPR are {leads(MOBILE)}, "
        f"{leads(JOINT)} and {leads(CHOSEN)}. {JOINT} works on a smaller picture itself, which "
        f"alone saves {1 - joint.full_macs / full_macs:.2f}, and it is the only one whose "
        "backbone was trained on these classes."
    )


def _draw(scores: Scores, pixels: Mapping[float, int], figure: Figure) -> None:
    styles: dict[str, dict[str, Any]] = {
        MOBILE: {"color": "C0"},
        JOINT: {"color": "C2"},
        CHOSEN: {"color": "C3"},
        PLAIN: {"color": "black", "ls": "--"},
    }
    panels = figure.subplots(1, len(SHARES), sharey=True)
    for panel, share in zip(panels, SHARES, strict=True):
        for name, style in styles.items():
            tprs = [scores[name, share, saving] for saving in SAVINGS]
            panel.plot(SAVINGS, tprs, marker="o", ms=4, label=name, **style)
        panel.set_xticks(SAVINGS, [f"{saving:g}\n({pixels[saving]} px)" for saving in SAVINGS])
        panel.set(
            title=f"{share:.0%} critical, budget {share:g}",
            xlabel="least saving (size for the plain network)",
        )
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("TPR on held-out events")
    panels[0].legend(loc="lower left")
