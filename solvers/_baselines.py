"""The usual rules of thumb. UEs choose in their order, and each server shares out equally."""

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax.kernels._water_fill import water_fill
from fredi_jax.solvers._problem import Problem, Solution
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.local_search import greedy
from fredi_jax.solvers.common.native.milp import AssociationModel
from fredi_jax.solvers.common.reasons import NoSolution, explain_failure
from fredi_jax.solvers.joint.worth import Utility

_NEAR_ENOUGH = 0.02  # the share of UEs that a repair may move without need


def strongest(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """The link with the highest SNR, which is the one that needs the least bandwidth."""
    return _by_rule(problem, lambda links, _: -problem.network.bandwidth_hz[links], effort)


def least_loaded(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """The server with the fewest events for its capacity, and of equal ones the strongest."""
    return _by_rule(problem, greedy.least_loaded(problem.network, problem.events), effort)


def random(problem: Problem, utility: Utility, effort: Effort) -> Solution:
    """Each usable server with the same probability."""
    draws = np.random.default_rng(problem.call.seed).random(len(problem.network.ue))
    return _by_rule(problem, lambda links, _: draws[links], effort)


def equal_shares(scenario: Scenario, server: Int[np.ndarray, " ue"]) -> Float[np.ndarray, " ue"]:
    """The same capacity for all UEs of a server. What one cannot use goes to the others."""
    capacity, cap = np.zeros(len(server)), np.minimum(scenario.events, scenario.max_capacity)
    for own in np.unique(server[server != NOBODY]):
        ues = server == own
        capacity[ues] = water_fill(np.ones(ues.sum()), cap[ues], scenario.server_capacity[own])
    return capacity


def _by_rule(problem: Problem, liking: greedy.Liking, effort: Effort) -> Solution:
    network = problem.network
    choice = greedy.in_turn(network, range(network.ues), liking, problem.events)
    if len(stuck := np.flatnonzero(choice == NOBODY)):
        # Either no association fits, or the rule has painted itself into a corner.
        links = np.arange(len(network.ue))
        model = AssociationModel(network, links, 1.0 * np.isin(links, choice))
        start = None if problem.start is None else 1.0 * np.isin(links, problem.start)
        if start is not None:
            model.set(mip_max_nodes=effort.tuning.admission_nodes)
        slack = max(_NEAR_ENOUGH * network.ues, 0.5) if problem.call.admit else network.ues
        nearest = model.solve(effort.to(slack), start)
        fitting = problem.start if nearest.taken is None else nearest.taken
        if fitting is None:
            raise explain_failure(problem.scenario, network, nearest.bound, effort)
        if not problem.call.admit:
            who = listing("UE", problem.scenario.ue_names, problem.ues[stuck])
            reason = (
                f"The rule leaves no server with the bandwidth for {who}, although another "
                "association fits. With --admit (admit=True), UEs are moved to make room."
            )
            raise NoSolution("no_solution", [reason])
        choice = fitting
    association = problem.spread(network.server[choice], NOBODY)
    return Solution(choice, equal_shares(problem.scenario, association)[problem.ues])
