"""The thresholds that a device gets: from the user, from a plan, or from its exported file."""

import logging
from typing import TYPE_CHECKING

import numpy as np

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import listed
from fredi_jax._search.question.rule import checked_pair, to_margin
from fredi_jax.runtime.device.onnx.description import Pair
from fredi_jax.runtime.device.onnx.exported import Exported

if TYPE_CHECKING:
    from fredi_jax.solvers import Plan
    from fredi_jax.training import Run

_log = logging.getLogger(__name__)

PLACEHOLDERS: Pair = tuple(to_margin((0.1, 0.9)).tolist())
BOTH_NEEDED = (
    "Give both thresholds (--thresholds LOW HIGH), which fredi thresholds finds. "
    "Only an exported file has its own."
)


def as_margins(low: float | None, high: float | None, margins: bool) -> Pair | None:
    """The given probabilities or `margins` as margins; None if neither is given."""
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise InputError(BOTH_NEEDED)
    pair = checked_pair(low, high, margins)
    return tuple((pair if margins else to_margin(pair)).tolist())


def own_thresholds(gate: "Run | Exported") -> Pair:
    """Those of an export. Placeholders come with a warning."""
    exported = isinstance(gate, Exported)
    if not isinstance(gate, Exported) or gate._description.placeholder_thresholds:
        _log.warning(
            "%s %s, so these are placeholders: 0.1 and 0.9. "
            "fredi traces and fredi thresholds find some that suit your budget.",
            *(gate.path, "was exported without thresholds" if exported else "has no thresholds"),
        )
    return gate.thresholds if isinstance(gate, Exported) else PLACEHOLDERS


def planned(source: "Plan | PathLike", ue: str | None) -> Pair:
    """The thresholds of one UE in a plan."""
    from fredi_jax.solvers import Allocation, Plan

    name = "The plan" if isinstance(source, Allocation) else str(source)
    plan = source if isinstance(source, Allocation) else Plan.load(source)
    if plan.violations:
        raise InputError(f"{name} breaks its constraints: {listed(plan.violations)}. Plan again.")
    if not isinstance(plan, Plan) or not plan.solved:
        raise InputError(f"{name} holds no thresholds. Give a plan that fredi plan has solved.")
    if ue is None and len(plan.ue_names) > 1:
        raise InputError(f"{name} has {len(plan.ue_names)} UEs. Choose one with --ue.")
    ue = plan.ue_names[0] if ue is None else ue
    check_choice("UE", ue, plan.ue_names)
    index = plan.ue_names.index(ue)
    if not plan.served[index]:
        reason = plan.ue_reasons[index] if plan.ue_reasons else None
        raise InputError(
            f"{name} refuses UE {ue!r}, so it has no thresholds. {reason or ''}".strip()
        )
    if np.isnan(plan.margin_low[index]):
        raise InputError(f"{name} found no thresholds for UE {ue!r}. Give it more capacity.")
    return float(plan.margin_low[index]), float(plan.margin_high[index])
