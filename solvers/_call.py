"""What `allocate` and `plan` share: the back end, the clock, progress and Ctrl-C."""

import dataclasses
import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers.common.effort import Effort, Interrupted, Monitor, Progress
from fredi_jax.solvers.common.tuning import Tuning
from fredi_jax.solvers.results.result import Result, sealed
from fredi_jax.solvers.results.welfare import check_fairness
from fredi_jax.solvers.stage_a import mosek
from fredi_jax.solvers.stage_a.back_ends import BACK_ENDS

_SMALLEST_GAP = 1e-8  # the solvers' own precision
# The threshold search cannot be cut short. However long it takes, it leaves this share of a limit.
_SOLVERS_SHARE = 0.25

_log = logging.getLogger(__name__)
NOTES = logging.getLogger("fredi_jax.solvers.notes")


@dataclass(frozen=True, kw_only=True)
class Call:
    """The checked options of one call, as `plan` documents them. Its time limit runs from here.

    Attributes:
        previous: the name of each UE's server in an earlier plan, by the UE's name.
        quick_bound: bound a plan that no search made by the pooled capacity alone.
    """

    solver: str = "auto"
    gap: float = DEFAULT_GAP
    time_limit: float | None = None
    progress: Callable[[Progress], object] | None = None
    admit: bool = False
    previous: Mapping[str, str | None] | None = None
    fairness: float = 1
    seed: int = 0
    quick_bound: bool = False
    tuning: Tuning = field(default_factory=Tuning)
    began: float = field(default_factory=time.perf_counter)

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ["auto", *BACK_ENDS])
        if isinstance(self.gap, str | None) or not 0 <= self.gap < math.inf:
            raise InputError(f"gap is {self.gap!r}. It must be 0 or more, such as {DEFAULT_GAP}.")
        if isinstance(self.time_limit, str) or not (self.time_limit or 0) >= 0:
            raise InputError(f"The time limit is {self.time_limit!r}. Give 0 or more seconds.")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress is {self.progress!r}. Give a function, such as print.")
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"seed is {self.seed!r}. Give a whole number, 0 or more.")
        object.__setattr__(self, "fairness", check_fairness(self.fairness))
        if self.solver == "mosek":
            mosek.require_licence()

    @property
    def tolerance(self) -> float:
        """The gap that the solvers aim for."""
        return max(float(self.gap), _SMALLEST_GAP)

    def run(self, solve: Callable[..., Result], *arguments: Any) -> Result:
        """Return `solve(*arguments, call, effort)`, or raise it as `Interrupted` after Ctrl-C.

        The call that it gets names a back end, and the effort's tolerance is that of one UE.
        """
        back_end = self.solver
        if back_end == "auto":
            back_end = "mosek" if mosek.is_licensed() else "highs"
        limit = math.inf if self.time_limit is None else float(self.time_limit)
        seconds = max(limit - (time.perf_counter() - self.began), _SOLVERS_SHARE * limit)
        effort = Effort(self.tolerance, seconds, monitor=Monitor(self.progress), tuning=self.tuning)
        with effort.monitor.catching_ctrl_c():
            try:
                result = solve(*arguments, dataclasses.replace(self, solver=back_end), effort)
            except mosek.LicenceError:
                if self.solver != "auto":
                    raise
                _log.info("MOSEK's licence failed in the solve. HiGHS takes over.")
                result = solve(*arguments, dataclasses.replace(self, solver="highs"), effort)
            effort.monitor.report(effort.spent)
        if effort.monitor.interrupted:
            status = "feasible" if result.solved else result.status
            raise Interrupted(sealed(dataclasses.replace(result, status=status)))
        return sealed(result)


def told(result: Result) -> Result:
    """`result`, after its notes were logged as warnings."""
    for note in result.notes:
        NOTES.warning(note)
    return result
