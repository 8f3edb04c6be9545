"""The planning methods, by the names that `method=` takes."""

from collections.abc import Callable
from dataclasses import dataclass

from fredi_jax.solvers import _baselines, _optimisers
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.joint.worth import Utility


@dataclass(frozen=True)
class Method:
    """A way to plan.

    Attributes:
        solve: finds links and capacities, given each UE's utility at every capacity.
        solver: what results name as their solver, or None if it uses a back end of Stage A.
        reads_curves: whether its capacities depend on the traces. Under `confidence` it then sees
            only a forecast from the events that are not tested.
        any_fairness: whether it maximises the α-fair objective for any α.
        sums: whether its objective is Σ U, under which a UE may go without capacity.
    """

    solve: Callable[[Problem, Utility, Effort], Solution]
    solver: str | None = "none"
    reads_curves: bool = False
    any_fairness: bool = False
    sums: bool = False


METHODS = {
    "fredi": Method(_optimisers.fredi, solver=None),
    "joint": Method(_optimisers.joint, solver=None, reads_curves=True, any_fairness=True),
    "sum-utility": Method(_optimisers.total_utility, solver="highs", reads_curves=True, sums=True),
    "strongest": Method(_baselines.strongest),
    "least-loaded": Method(_baselines.least_loaded),
    "random": Method(_baselines.random),
}
