"""What `allocate` and `plan` share: the back end, the clock, progress and Ctrl-C."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers.common.effort import Effort, Interrupted, Monitor, Progress
from fredi_jax.solvers.common.tuning import Tuning
from fredi_jax.solvers.results.result import Allocation
from fredi_jax.solvers.stage_a import mosek
from fredi_jax.solvers.stage_a.back_ends import BACK_ENDS

_SMALLEST_GAP = 1e-8  # the solvers' own precision
# The threshold search cannot be cut short. However long it takes, it leaves this share of a limit.
_SOLVERS_SHARE = 0.25

Result = TypeVar("Result", bound=Allocation)

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Call:
    """The checked options of one call, as `plan` documents them. Its time limit runs from here."""

    solver: str = "auto"
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    progress: Callable[[Progress], object] | None = None
    tuning: Tuning = field(default_factory=Tuning)
    began: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ["auto", *BACK_ENDS])
        if not 0 <= self.gap < math.inf:
            raise InputError(f"gap is {self.gap}. It must be 0 or more, such as {DEFAULT_GAP}.")
        if self.time_limit is not None and not self.time_limit >= 0:
            raise InputError(f"The time limit is {self.time_limit}. Give 0 or more seconds.")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress is {self.progress!r}. Give a function, such as print.")
        if self.solver == "mosek":
            mosek.require_licence()

    def run(self, scenario: Scenario, solve: Callable[[str, Effort], Result]) -> Result:
        """Return `solve(back end, effort)`, or raise it as `Interrupted` after Ctrl-C."""
        back_end = self.solver
        if back_end == "auto":
            back_end = "mosek" if mosek.is_licensed() else "highs"
        limit = math.inf if self.time_limit is None else float(self.time_limit)
        # The solvers see weights with a mean of 1, so Σ ρ is the number of UEs.
        effort = Effort(
            max(float(self.gap), _SMALLEST_GAP) * len(scenario.ue_names),
            max(limit - (time.perf_counter() - self.began), _SOLVERS_SHARE * limit),
            monitor=Monitor(self.progress, float(scenario.weight.sum())),
            tuning=self.tuning,
        )
        with effort.monitor.catching_ctrl_c():
            try:
                result = solve(back_end, effort)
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


def start_effort(scenario: Scenario, gap: float, time_limit: float | None) -> Call:
    """Until S2 and the benchmarks call `plan_from`."""
    return Call(gap=gap, time_limit=time_limit)
