"""What follows a search for capacities on the forecast of guarded curves.

The guarantee holds at any capacity that was chosen without looking at the tested events. So the
capacities are final before the tested pairs are read, and only then is the plan scored.
"""

import numpy as np
from jaxtyping import Float

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers._methods import whole_caps
from fredi_jax.solvers.common.network import Network, Search


def with_spare_capacity(
    scenario: Scenario, network: Network, search: Search
) -> Float[np.ndarray, " ue"]:
    """The capacities with each server's spare shared out, which helps pairs to pass their tests."""
    assert search.choice is not None
    capacity, caps = search.capacity.astype(float), whole_caps(scenario)
    for ues, room in zip(network.members(search.choice), network.capacity, strict=True):
        if len(ues):
            spare = max(whole(min(room, caps[ues].sum())) - capacity[ues].sum(), 0)
            extra = water_fill(scenario.weight[ues], caps[ues] - capacity[ues], spare)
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
