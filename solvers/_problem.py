"""What a method is given, and what it answers."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from fredi_jax._network.reach import why_stranded
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.capacity import whole
from fredi_jax.solvers._call import Call
from fredi_jax.solvers.common import admission, reasons
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search.handovers import carried_over
from fredi_jax.solvers.common.network import Choice, Incumbent, Network
from fredi_jax.solvers.common.reasons import NoSolution

# A UE's being served again counts for more in admission than its staying at the same server.
_SERVED_AGAIN = 2
# Where UEs are refused for lack of bandwidth, servers are packed so tightly that a proof can take
# for ever. Unless the call has a time limit, admission and the solve get this long.
ADMISSION_SECONDS, PACKED_SECONDS = 30, 15


@dataclass(frozen=True)
class Problem:
    """The UEs to serve, numbered as in `network`, and the options of the `call`.

    Attributes:
        ues: their indices in the `scenario`.
        refusals: the reason for each other UE, by its index.
        packed: whether any of them is refused for lack of bandwidth.
        most_admitted: whether it is proven that no more weight can be served.
        start: an association that fits, if the search should begin there.
        stays: with a previous plan, which links were in use.
    """

    scenario: Scenario
    call: Call
    network: Network
    ues: Int[np.ndarray, " ue"]
    refusals: dict[int, str] = field(default_factory=dict)
    packed: bool = False
    most_admitted: bool = True
    start: Choice | None = None
    stays: Bool[np.ndarray, " link"] | None = None

    @classmethod
    def posed(
        cls, scenario: Scenario, call: Call, effort: Effort, needs_capacity: bool = True
    ) -> "Problem":
        """Find the links, and with `admit` the UEs to serve. Raises `NoSolution` if none can be."""
        network, ues = reasons.usable_network(scenario, needs_capacity)
        stranded = np.delete(np.arange(len(scenario.ue_names)), ues).tolist()
        causes = why_stranded(scenario, stranded)
        if network is None:
            raise NoSolution("infeasible", causes)
        problem = cls(scenario, call, network, ues, dict(zip(stranded, causes, strict=True)))
        if call.admit:
            problem = problem._admitted(effort)
        elif causes := causes + reasons.why_overfull(scenario, network, ues):
            raise NoSolution("infeasible", causes, can_admit=True)
        if call.previous is None:
            return problem
        stays = problem._stays()
        start = carried_over(problem.network, stays, problem.cap, problem.sized(effort))
        return replace(problem, stays=stays, start=problem.start if start is None else start)

    def _admitted(self, effort: Effort) -> "Problem":
        """The problem of the most UEs by weight that the servers' bandwidth allows."""
        scenario, call, network, ues = self.scenario, self.call, self.network, self.ues
        preference = None
        if call.previous is not None:
            served_before = [call.previous.get(scenario.ue_names[ue]) is not None for ue in ues]
            preference = _SERVED_AGAIN * np.array(served_before)[network.ue] + 1.0 * self._stays()
        seconds = ADMISSION_SECONDS if call.time_limit is None else effort.left / 2
        share = self.sized(effort).within(seconds)
        choice, proven = admission.admit(network, self.weight, share, preference)
        if (served := choice != NOBODY).all():
            return self
        refusals = self.refusals | reasons.why_crowded_out(scenario, network, ues, choice)
        admitted = network.take(served)
        start = admitted.link(np.arange(admitted.ues), network.server[choice[served]])
        return Problem(scenario, call, admitted, ues[served], refusals, True, proven, start)

    def _stays(self) -> Bool[np.ndarray, " link"]:
        assert self.call.previous is not None
        index = {name: server for server, name in enumerate(self.scenario.server_names)}
        before = (self.call.previous.get(self.scenario.ue_names[ue]) for ue in self.ues)
        home = np.array([NOBODY if name is None else index.get(name, NOBODY) for name in before])
        return self.network.server == home[self.network.ue]

    def sized(self, effort: Effort) -> Effort:
        """`effort` with the call's gap as a tolerance. The solvers see weights with a mean of 1."""
        if self.packed and self.call.time_limit is None:
            effort = effort.within(PACKED_SECONDS)
        return effort.to(self.call.tolerance * self.network.ues)

    def solution(self, found: Incumbent, effort: Effort) -> "Solution":
        """What a search has `found`. If that is nothing, this raises `NoSolution`."""
        if found.choice is None:
            raise reasons.explain_failure(self.scenario, self.network, found.bound, effort)
        return Solution(found.choice, found.capacity, found.settled(effort))

    @cached_property
    def weight(self) -> Float[np.ndarray, " ue"]:
        return self.scenario.weight[self.ues]

    @cached_property
    def events(self) -> Int[np.ndarray, " ue"]:
        return self.scenario.events[self.ues]

    @cached_property
    def cap(self) -> Float[np.ndarray, " ue"]:
        """The most capacity that each UE may get."""
        return np.minimum(self.events, self.scenario.max_capacity)

    @cached_property
    def in_whole_events(self) -> Network:
        """The network without the fractions of an event, which are of no use to a threshold."""
        return replace(self.network, capacity=1.0 * whole(np.minimum(self.network.capacity, 1e15)))

    def spread(self, values: np.ndarray, refused: Any = 0) -> np.ndarray:
        """`values` at the UEs' places in the scenario, with `refused` for the others."""
        everyone = np.full(len(self.scenario.ue_names), refused, values.dtype)
        everyone[self.ues] = values
        return everyone


@dataclass(frozen=True)
class Solution:
    """Each UE's link and capacity, and whether they are `proven` the best by the method's aim.

    `figures` are the plan's `objective`, `bound` and other fields. If the method gives none, the
    objective and a bound are worked out for it. A method that finds nothing raises `NoSolution`.
    """

    choice: Choice
    capacity: Float[np.ndarray, " ue"]
    proven: bool = False
    figures: dict[str, Any] = field(default_factory=dict)
