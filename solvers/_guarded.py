"""What follows a search for capacities on the forecast of guarded curves.

The guarantee holds at any capacity that was chosen without looking at the tested events. So the
capacities are final before the tested pairs are read, and only then is the plan scored.
"""

import numpy as np
from jaxtyping import Float

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers.common.network import Incumbent


def with_spare_capacity(problem: Problem, incumbent: Incumbent) -> Float[np.ndarray, " ue"]:
    """The capacities with each server's spare shared out, which helps pairs to pass their tests."""
    assert incumbent.choice is not None
    network, capacity, caps = problem.network, incumbent.capacity.astype(float), whole(problem.cap)
    for ues, supply in zip(network.members(incumbent.choice), network.capacity, strict=True):
        if len(ues):
            spare = max(whole(min(supply, caps[ues].sum())) - capacity[ues].sum(), 0)
            extra = water_fill(problem.weight[ues], caps[ues] - capacity[ues], spare)
            capacity[ues] += np.diff(whole(np.cumsum(extra)), prepend=0)  # whole events, none lost
    return capacity


def score(
    scenario: Scenario, utility: np.ndarray, capacity: np.ndarray, summing: bool
) -> dict[str, float]:
    """The `objective` of these capacities, and a `bound` on that of any."""
    with np.errstate(divide="ignore"):
        worth = utility if summing else scenario.weight[:, None] * np.log(utility)
    objective = worth[np.arange(len(worth)), whole(capacity)].sum()
    return {"objective": float(objective), "bound": float(worth.max(1).sum())}
