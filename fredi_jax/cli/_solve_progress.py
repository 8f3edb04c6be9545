"""A solve on the command line: its progress on standard error, and its plan after Ctrl-C."""

import contextlib
import math
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import typer

from fredi_jax.cli._output import note

if TYPE_CHECKING:
    from fredi_jax.solvers.common.effort import Progress

_INTERRUPTED = 130
_HINT_SECONDS = 10


def printer() -> Callable[["Progress"], None]:
    """A callback that prints a line a second at first, and fewer as a solve goes on.

    Plain lines serve a terminal and a log alike.
    """
    due, hinted = 1.0, False

    def show(state: "Progress") -> None:
        nonlocal due, hinted
        if state.seconds < due:
            return
        due = math.floor(state.seconds) + min(1 + state.seconds // 20, 30)
        figures = f"objective {state.objective:.6g}, bound {state.bound:.6g}, gap {state.gap:.2g}"
        if math.isinf(state.gap):
            figures = f"no finite objective yet, bound {state.bound:.6g}"
        note(f"{state.seconds:6.1f} s  {state.phase}: {figures}")
        if state.seconds > _HINT_SECONDS and not hinted:
            hinted = True
            note("Ctrl-C keeps the best plan so far. --gap and --time-limit end a solve sooner.")

    return show


def solve_and_show(solve: Callable[..., Any], show: Callable[[Any], None]) -> None:
    """Show the result of `solve(progress=...)`, or after Ctrl-C the best one so far."""
    from fredi_jax.solvers._call import NOTES
    from fredi_jax.solvers.common.effort import Interrupted
    from fredi_jax.solvers.common.native.worker import still_running

    NOTES.disabled = True  # they are shown below the tables
    try:
        result = solve(progress=printer())
    except Interrupted as stop:
        with contextlib.suppress(typer.Exit):  # the status is Ctrl-C's, also without a solution
            show(stop.result)
        if still_running():
            note("Interrupted.")
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # a normal exit would wait for the solver
        raise
    finally:
        NOTES.disabled = False
    show(result)
