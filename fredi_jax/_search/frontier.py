"""`frontier`: Stage B for every capacity at once."""

import logging
from collections.abc import Sequence
from typing import Any

# Five modules deeper, JAX's import would straddle two blocks of CPython's stack of frames, and
# spend half a second on allocating and freeing the second.
import jax  # noqa: F401

from fredi_jax._search.problem import Problem
from fredi_jax._search.question import batches
from fredi_jax._search.question.conditions import Conditions, PerUe
from fredi_jax._search.question.grid import DEFAULT_STEP, Grid, GridLike
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.results import reasons
from fredi_jax._search.results.curve import Frontier
from fredi_jax._search.space import Space
from fredi_jax._traces.traces import Numbers, Traces

_log = logging.getLogger(__name__)


def frontier(
    traces: Traces | Sequence[Traces],
    step: float | None = DEFAULT_STEP,
    *,
    grid: GridLike = None,
    policy: str = "dual",
    engine: str = "auto",
    objective: str = "tpr",
    prevalence: PerUe = None,
    min_tpr: float | None = None,
    max_fpr: float | None = None,
    min_saving: float | None = None,
    confidence: float | None = None,
    max_overflow: float | None = None,
    period: Numbers | None = None,
    joules_per_mac: PerUe = None,
    joules_per_offload: PerUe = None,
    max_energy_j: PerUe = None,
    distributed: bool = False,
) -> Frontier:
    """The best threshold pair at every capacity R: maximise TPR subject to TP + FP ≤ R.

    This is Algorithm 1 of the FREDI paper, with further objectives and limits. Ties go to lower
    load, fewer MACs, higher F1, lower α_l and lower α_u, in that order. `prevalence`, `period` and
    the three arguments on energy take one value for all UEs, or one for each.

    Args:
        traces: one UE, a batch, or a list of UEs whose sizes and models may differ.
        step: spacing of the threshold grid; None searches all observed scores.
        grid: other thresholds in place of a step: "quantiles" of each UE's scores, an array
            [threshold] or [UE, threshold] of probabilities, or a file that holds one.
        policy: "dual", or "single" for the pairs (1 − τ, τ).
        engine: "auto" (prefix sums), "vmap" (the plain rule), or "accelerator" (the form without
            loops that "auto" takes on a GPU or TPU). All give the same result.
        objective: the highest "tpr", "f1" or "saving", or the lowest "load". The last two are for
            use with `min_tpr`.
        prevalence: the share of critical events where the thresholds will be used, if it is not
            that of the traces. The load, F1, saving and energy are reweighted to it.
        min_tpr: the lowest share of critical events that a pair must detect.
        max_fpr: the highest share of normal events that it may offload.
        min_saving: the lowest share of the traces' `full_macs` that it must save.
        confidence: keep all limits on the true rates with this probability, if events are
            independent and from one distribution. If the traces have groups, only those need be,
            and the rates are the means over new groups.
        max_overflow: limit on the probability that a period exceeds its capacity. With sequences
            it is judged on their real periods.
        period: events in a period; by default the traces' length.
        joules_per_mac: the energy of computing.
        joules_per_offload: the energy of sending one event.
        max_energy_j: limit on both together in an average period.
        distributed: share the UEs among JAX's processes, which must all make this same call.

    Returns:
        Each UE's best pair and its metrics at every capacity from 0 to its period.

    Examples:
        >>> traces = Traces.from_scores([[0.6, 0.9], [0.7, 0.1], [0.4, 0.8]], [1, 0, 1])
        >>> frontier(traces, step=0.1).tp.tolist()
        [0, 1, 2, 2]
    """
    limits = Limits.checked(
        objective, confidence, max_overflow, min_tpr=min_tpr, max_fpr=max_fpr, min_saving=min_saving
    )
    return search(
        traces,
        Grid.checked(step, grid),
        limits,
        policy=policy,
        engine=engine,
        distributed=distributed,
        period=period,
        prevalence=prevalence,
        joules_per_mac=joules_per_mac,
        joules_per_offload=joules_per_offload,
        max_energy_j=max_energy_j,
    )


def search(
    traces: Traces | Sequence[Traces],
    grid: Grid,
    limits: Limits,
    *,
    policy: str = "dual",
    engine: str = "auto",
    distributed: bool = False,
    **by_ue: Any,
) -> Frontier:
    """`frontier` for a grid and limits that are already checked. `by_ue` are its `Conditions`."""
    space, events = Space.checked(grid, policy, engine), batches.lengths(traces)
    conditions = Conditions.checked(events, **by_ue, grid_rows=grid.rows(len(events)))
    held = traces if isinstance(traces, Traces) else tuple(traces)  # a list may change later
    curves = Problem(held, space, limits, conditions).solve(distributed)
    for warning in reasons.warnings(curves):
        _log.warning(warning)
    return curves[0] if batches.is_one_ue(traces) else curves
