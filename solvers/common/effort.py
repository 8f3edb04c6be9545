"""What a solve may spend, how it reports its progress, and how Ctrl-C ends it."""

import contextlib
import dataclasses
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from types import FrameType
from typing import TYPE_CHECKING, Any

from fredi_jax.solvers.common.tuning import Tuning

if TYPE_CHECKING:
    from fredi_jax.solvers.common.network import Incumbent

_REPORT_SECONDS = 1.0


@dataclass(frozen=True)
class Progress:
    """The state of a running solve, as the `progress` callback gets it.

    Attributes:
        phase: "admission", "stage A", "joint", "sum-utility", "handovers" or "Jain envelope".
        objective: that of the best plan so far, or −∞ before the first. In the phase
            "stage A" it is the objective of `allocate`, and in "admission" the weight served.
        bound: no plan exceeds it.
        gap: how far apart they are, as in a result.
        seconds: since the solve began, as `solve_seconds` counts them.

    Examples:
        >>> from fredi_jax import draw_scenario, solvers
        >>> states = []
        >>> _ = solvers.allocate(draw_scenario(6, traces=None), progress=states.append)
        >>> states[-1].phase, states[-1].gap < 1e-4
        ('stage A', True)
    """

    phase: str
    objective: float
    bound: float
    gap: float
    seconds: float


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a solve.

    Attributes:
        result: the best `Allocation` or `Plan` so far, checked, with the status "feasible". It is
            not `solved` if none had been found.

    Examples:
        >>> from fredi_jax import draw_scenario, solvers
        >>> def stop(state):
        ...     raise KeyboardInterrupt
        >>> try:
        ...     solvers.allocate(draw_scenario(6, traces=None), progress=stop)
        ... except solvers.Interrupted as interrupted:
        ...     print(interrupted.result.status)
        feasible
    """

    def __init__(self, result: Any) -> None:
        super().__init__(result)
        self.result = result


class Monitor:
    """What all phases of one solve share: the user's callback, and whether Ctrl-C was pressed."""

    def __init__(self, callback: Callable[[Progress], object] | None = None) -> None:
        self.callback = callback
        self.interrupted = False
        self.phase = ""
        self._read: Callable[[], tuple[float, float, float]] | None = None
        self._last: tuple[str, float, float, float] | None = None
        self._due = 0.0

    def follow(
        self,
        phase: str,
        incumbent: "Incumbent",
        objective: Callable[[float], float],
        gap: Callable[[float, float], float],
    ) -> None:
        """From here on, report on `incumbent`, whose totals give the user's `objective`.

        `gap` takes a bound and an objective.
        """

        def read() -> tuple[float, float, float]:
            own = objective(incumbent.value)
            bound = objective(max(incumbent.bound, incumbent.value))
            return own, bound, gap(bound, own)

        self.phase, self._read = phase, read

    def report(self, seconds: float) -> None:
        """Call back if there is news, or if the last call is a second old."""
        if self.callback is None or self._read is None:
            return
        state = self.phase, *self._read()
        if state == self._last and seconds < self._due:
            return
        self._last, self._due = state, seconds + _REPORT_SECONDS
        try:
            self.callback(Progress(*state, seconds))
        except KeyboardInterrupt:
            self.interrupted = True

    @contextlib.contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Let a first Ctrl-C end the search as a time limit does. A second one raises at once.

        An exception at an arbitrary line could leave the best plan half written.
        """
        previous = signal.getsignal(signal.SIGINT)
        if threading.current_thread() is not threading.main_thread() or not callable(previous):
            yield
            return

        def handle(number: int, frame: FrameType | None) -> None:
            try:
                previous(number, frame)
            except KeyboardInterrupt:
                if self.interrupted:
                    raise
                self.interrupted = True

        signal.signal(signal.SIGINT, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


@dataclass(frozen=True)
class Effort:
    """Stop when bound and objective are within `tolerance`, after `seconds`, or on Ctrl-C.

    A search with `start_only` is the start of another, and ends once it has a rounded solution.
    """

    tolerance: float
    seconds: float = math.inf
    start: float = field(default_factory=time.perf_counter)
    monitor: Monitor = field(default_factory=Monitor)
    start_only: bool = False
    tuning: Tuning = field(default_factory=Tuning)

    @property
    def spent(self) -> float:
        return time.perf_counter() - self.start

    @property
    def left(self) -> float:
        return 0 if self.monitor.interrupted else max(self.seconds - self.spent, 0)

    def over(self) -> bool:
        """Report progress, and say whether to stop. Every loop of a search asks this."""
        self.monitor.report(self.spent)
        return not self.left

    def within(self, seconds: float) -> "Effort":
        """The effort of a phase that may take `seconds` of what is left."""
        return dataclasses.replace(self, seconds=min(self.seconds, self.spent + seconds))

    def to(self, tolerance: float) -> "Effort":
        """The same clock with another tolerance."""
        return dataclasses.replace(self, tolerance=tolerance)
