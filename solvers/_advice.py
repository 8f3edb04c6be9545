"""What a user should know of a plan's thresholds. It takes further searches, so it comes last."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from fredi_jax._base.text import counted
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax._search.results import grid_loss, reasons
from fredi_jax.solvers._baselines import equal_shares
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.results.result import Plan


def advised(scenario: Scenario, responses: Responses, plan: Plan) -> Plan:
    """`plan` with its `grid_loss`, and with notes on its grid and its limits."""
    if not plan.ue_names:
        return plan
    capacity = whole(np.minimum(plan.capacity, scenario.events))
    # A UE that the grid leaves blind may have been given nothing for that very reason.
    share = whole(equal_shares(scenario, plan.association))
    asked = np.where(plan.utility == 0, np.maximum(capacity, share), capacity)
    lost = responses.curves._grid_loss(responses.row, asked) * plan.served
    notes = (*_on_the_grid(responses, plan, asked, lost), *_on_limits(responses, plan, capacity))
    return dataclasses.replace(plan, grid_loss=lost, notes=(*plan.notes, *notes))


def _on_the_grid(
    responses: Responses, plan: Plan, capacity: np.ndarray, lost: np.ndarray
) -> Iterator[str]:
    if lost.any():
        worst = int(lost.argmax())
        curve = responses.curves[responses.row[worst]]
        yield (
            f"{grid_loss.costs(curve)} at {np.count_nonzero(lost):,} of "
            f"{counted(int(plan.served.sum()), 'UE')}: up to {lost[worst]:.3f}, at "
            f"{plan.ue_names[worst]!r}, and {lost[plan.served].mean():.2g} on average. "
            + grid_loss.remedy(curve, {int(capacity[worst]): float(lost[worst])})
        )


def _on_limits(responses: Responses, plan: Plan, capacity: np.ndarray) -> Iterator[str]:
    curves, row, names = responses.curves, responses.row, plan.ue_names
    screening = np.flatnonzero(~np.isnan(plan.alpha_low))
    if not len(screening):
        return
    worst = int(screening[plan.utility[screening].argmin()])
    if plan.limited_by and plan.limited_by[worst] is None and plan.utility[worst] < 1:
        for limit in curves._binding(row[worst], int(capacity[worst])):
            yield f"UE {names[worst]!r}, which does worst, is held back by {limit}."
    if few := reasons.few_groups(curves[row[worst]], int(capacity[worst])):
        yield f"UE {names[worst]!r}: {few}"
    for ue in np.flatnonzero(np.isnan(plan.overflow))[:1]:
        why = curves._problem.cameras[row[ue]]
        yield f"The frames of UE {names[ue]!r} are not independent, and show no overflow: {why}"
