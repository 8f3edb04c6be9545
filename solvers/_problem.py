"""What a method is given, and what it answers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.solvers.common.network import Incumbent, Network


@dataclass(frozen=True)
class Problem:
    """The UEs to serve, numbered as in `network`. `back_end` names the solver of Stage A."""

    scenario: Scenario
    network: Network
    back_end: str

    @property
    def weight(self) -> Float[np.ndarray, " ue"]:
        return self.scenario.weight

    @property
    def events(self) -> np.ndarray:
        return self.scenario.events

    @property
    def cap(self) -> Float[np.ndarray, " ue"]:
        """The most capacity that each UE may get."""
        return np.minimum(self.events, self.scenario.max_capacity)

    @cached_property
    def in_whole_events(self) -> Network:
        """The network without the fractions of an event, which are of no use to a threshold."""
        return replace(self.network, capacity=1.0 * whole(np.minimum(self.network.capacity, 1e15)))


@dataclass(frozen=True)
class Solution:
    """The links and capacities that a method `found`, and whether they are `proven` its best.

    `figures` are fields of the result, such as its objective and bound.
    """

    found: Incumbent
    proven: bool = False
    figures: dict[str, Any] = field(default_factory=dict)
