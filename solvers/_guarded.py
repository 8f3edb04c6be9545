"""What follows a search for capacities on the forecast of guarded curves.

The guarantee holds at any capacity that was chosen without looking at the tested events. So the
capacities are final before the tested pairs are read, and only then is the plan scored.
"""

from dataclasses import replace

import numpy as np

from fredi_jax._search.question.capacity import whole
from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers.joint.worth import Utility, at_capacity
from fredi_jax.solvers.results.welfare import Welfare


def tested(problem: Problem, solution: Solution, welfare: Welfare, utility: Utility) -> Solution:
    """Share out each server's spare capacity, which helps pairs to pass their tests, and score."""
    network, found, caps = problem.network, solution.found, whole(problem.cap)
    assert found.choice is not None
    capacity = found.capacity.astype(float)
    for ues, supply in zip(network.members(found.choice), network.capacity, strict=True):
        if len(ues):
            spare = max(whole(min(supply, caps[ues].sum())) - capacity[ues].sum(), 0)
            extra = water_fill(problem.weight[ues], caps[ues] - capacity[ues], spare)
            capacity[ues] += np.diff(whole(np.cumsum(extra)), prepend=0)  # whole events, none lost
    figures = {
        "objective": welfare.value(at_capacity(utility, capacity)),
        "bound": welfare.value(utility.max(1)),
    }
    return Solution(replace(found, capacity=capacity), solution.proven, figures)
