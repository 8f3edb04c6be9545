"""The progress of a solve, on standard error."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

from fredi_jax.cli._output import note

if TYPE_CHECKING:
    from fredi_jax.solvers.common.effort import Progress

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
