"""Run a native solver in a thread, so that the caller's can report progress and hear Ctrl-C."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

from fredi_jax.solvers.common.effort import Effort

_NAME = "fredi-solver"
# Waits are short because on Windows Ctrl-C does not end one.
_POLL_SECONDS = 0.05


def run(
    solve: Callable[[], object],
    cancel: Callable[[], object],
    effort: Effort,
    *,
    patience: float,
    poll: Callable[[], object] = lambda: None,
) -> bool:
    """Call `solve`, and `cancel` it when the effort is over. Returns whether it ended.

    Solvers look for a cancellation only now and then. One that takes over `patience` seconds is
    left to end by itself, and its model must not be touched again.
    """
    outcome: Future[object] = Future()

    def work() -> None:
        try:
            outcome.set_result(solve())
        except BaseException as error:
            outcome.set_exception(error)

    # No daemon: an interpreter that exits under a running solver can crash.
    threading.Thread(target=work, name=_NAME, daemon=False).start()
    try:
        while not wait([outcome], _POLL_SECONDS).done:
            poll()
            if effort.over():
                break
    finally:
        if not outcome.done():
            cancel()
    cancelled = time.perf_counter()
    while not wait([outcome], _POLL_SECONDS).done:
        if time.perf_counter() - cancelled > patience:
            return False
    outcome.result()
    return True


def still_running() -> bool:
    """Whether a cancelled solver has yet to end. Python waits for it before it exits."""
    return any(thread.name == _NAME for thread in threading.enumerate())
