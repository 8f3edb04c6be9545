"""What `allocate` and `plan` share: the back end, the clock, progress and Ctrl-C."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.common.effort import Effort, Interrupted, Monitor, Progress
from fredi_jax.solvers.results.result import Allocation
from fredi_jax.solvers.stage_a import mosek

DEFAULT_GAP = 1e-4

_SMALLEST_GAP = 1e-8  # the solvers' own precision
# The threshold search cannot be cut short. However long it takes, it leaves this share of a limit.
_SOLVERS_SHARE = 0.25

Result = TypeVar("Result", bound=Allocation)

_log = logging.getLogger(__name__)


class Call:
    """The checked options of one call. Its time limit runs from here."""

    def __init__(
        self,
        solver: str,
        gap: float,
        time_limit: float | None,
        progress: Callable[[Progress], object] | None,
    ) -> None:
        check_choice("solver", solver, ["auto", "highs", "mosek"])
        if not 0 <= gap < math.inf:
            raise InputError(f"gap is {gap}. It must be 0 or more, such as {DEFAULT_GAP}.")
        if time_limit is not None and not time_limit >= 0:
            raise InputError(f"The time limit is {time_limit}. Give 0 or more seconds.")
        if progress is not None and not callable(progress):
            raise InputError(f"progress is {progress!r}. Give a function, such as print.")
        self.began = time.perf_counter()
        if solver == "mosek":
            mosek.require_licence()
        self.solver, self.gap, self.progress = solver, gap, progress
        self.seconds = math.inf if time_limit is None else float(time_limit)

    def run(self, scenario: Scenario, solve: Callable[[str, Effort], Result]) -> Result:
        """Return `solve(back end, effort)`, or raise it as `Interrupted` after Ctrl-C."""
        licensed = self.solver == "mosek" or (self.solver == "auto" and mosek.is_licensed())
        left = self.seconds - (time.perf_counter() - self.began)
        seconds = max(left, _SOLVERS_SHARE * self.seconds)
        effort = start_effort(scenario, self.gap, seconds, self.progress)
        with effort.monitor.catching_ctrl_c():
            try:
                result = solve("mosek" if licensed else "highs", effort)
            except mosek.LicenceError:
                if self.solver != "auto":
                    raise
                _log.info("MOSEK's licence failed in the solve. HiGHS takes over.")
                result = solve("highs", effort)
            effort.monitor.report(effort.spent)
        if effort.monitor.interrupted:
            status = "feasible" if result.solved else result.status
            raise Interrupted(dataclasses.replace(result, status=status))
        return result


def start_effort(
    scenario: Scenario,
    gap: float,
    time_limit: float | None,
    progress: Callable[[Progress], object] | None = None,
) -> Effort:
    """Start the clock. The solvers see weights with a mean of 1, so Σ ρ is the number of UEs."""
    return Effort(
        max(float(gap), _SMALLEST_GAP) * len(scenario.ue_names),
        math.inf if time_limit is None else time_limit,
        monitor=Monitor(progress, float(scenario.weight.sum())),
    )
