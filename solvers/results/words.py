"""What a result's status and bound mean, in words."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from fredi_jax._base.text import counted

if TYPE_CHECKING:
    from fredi_jax.solvers.results.result import Allocation

UTILITIES = {"tpr": "TPR", "f1": "F1", "saving": "the saving", "load": "1 - load"}

_NO_GAP = 1e-6


def verdict(result: Allocation) -> str:
    """The status, unless it would mislead by itself."""
    if result.violations:
        return f"{result.status}, with {counted(len(result.violations), 'violation')}"
    words, served = result.status, int(result.served.sum())
    if getattr(result, "method", None) == "fredi" and words == "optimal":
        words = "optimal for Stage A"
    if not served or not hasattr(result, "tpr"):
        return words
    blind = int((result.tpr[result.served] == 0).sum())
    if blind == served:
        return "no UE detects anything"
    if blind:
        return f"{words}, but {blind:,} of {served:,} UEs detect{'s' * (blind == 1)} nothing"
    return words


def headcount(result: Allocation) -> str:
    """Such as "22 UEs served, 2 refused, 1 handover"."""
    served, handovers = int(result.served.sum()), result.handovers
    refused = len(result.ue_names) - served
    parts = [f"{counted(served, 'UE')} served", *[f"{refused:,} refused"] * bool(refused)]
    return ", ".join(parts + ([] if handovers is None else [counted(handovers, "handover")]))


def bound_meaning(plan: Any) -> list[str]:
    """Where a plan's bound holds, and what `joint` could gain within it."""
    from fredi_jax._search.question.grid import Grid

    if math.isnan(plan.bound):
        return []
    grid = Grid.from_json(plan.grid).words if plan.grid else "the grid that was searched"
    who = "" if plan.served.all() else " for the admitted UEs"
    lines = [f"No plan{who} with thresholds from {grid} exceeds the bound."]
    if plan.method in ("joint", "sum-utility") or plan.fairness is None or plan.gap < _NO_GAP:
        return lines
    gain = (
        "may give every UE some"
        if math.isinf(plan.gap)
        else f"could gain at most {100 * math.expm1(min(plan.gap, 50)):.3g}% in the "
        f"{'geometric' if plan.fairness == 1 else 'α-fair'} mean of"
    )
    stage = "Stage A shares out capacity without looking at detections. " * (plan.method == "fredi")
    return [*lines, f"{stage}The method joint {gain} {UTILITIES[plan.metric]}."]
