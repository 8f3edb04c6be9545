"""`allocate`: Stage A behind one result type, whichever back end solves it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers import _fields
from fredi_jax.solvers._call import Call, told
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers._given import previous_servers, scenario_of
from fredi_jax.solvers._keeping import from_start, spare_handovers
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers.common.effort import Effort, Progress
from fredi_jax.solvers.common.network import Incumbent
from fredi_jax.solvers.common.reasons import NoSolution
from fredi_jax.solvers.results.check import verify
from fredi_jax.solvers.results.result import Allocation
from fredi_jax.solvers.results.welfare import Welfare
from fredi_jax.solvers.stage_a import mosek
from fredi_jax.solvers.stage_a.back_ends import BACK_ENDS
from fredi_jax.solvers.stage_a.demand import LogDemand

_MODEL_FORMATS = (".cbf", ".ptf")


class NoModelError(InputError):
    """The scenario is infeasible before any model is built."""


def allocate(
    scenario: Scenario,
    *,
    outage: float | None = None,
    solver: str = "auto",
    gap: float = DEFAULT_GAP,
    time_limit: float | None = None,
    progress: Callable[[Progress], object] | None = None,
    admit: bool = False,
    previous: Allocation | PathLike | None = None,
) -> Allocation:
    """Give each UE a server, bandwidth, power and capacity R, to maximise Σ ρ ln(R / events).

    This is Stage A of the FREDI paper. Each link gets full power and the least bandwidth that
    meets its deadline, which loses nothing (the paper's Lemma 2).

    Args:
        scenario: the network. It needs no traces.
        outage: the highest probability that a link misses its deadline if the gains are the means
            of Rayleigh fading. By default it is the scenario's `max_outage`, if that has one.
        solver: "highs", "mosek", or "auto" for MOSEK where it has a licence.
        gap: stop when (bound − objective) / Σ ρ is at most this.
        time_limit: seconds after which the best solution so far is returned.
        progress: called with a `Progress` when the objective or the bound moves, and about once
            a second. It may raise `KeyboardInterrupt` to end the solve as Ctrl-C does.
        admit: if not all UEs can be served, serve the most by weight that links, security and
            bandwidth allow, and refuse the rest. The objective and its bound are for those served.
        previous: an earlier result, or its file. Of the solutions within the gap, one with few
            `handovers` is chosen. UEs and servers are matched by name, and may come and go.

    Returns:
        The checked allocation, or with no solution its `status` and `reasons`.

    Raises:
        Interrupted: on Ctrl-C. Its `result` is the best solution so far.

    Examples:
        >>> from fredi_jax import Scenario
        >>> scenario = Scenario(gain_db=[[-90], [-95], [-140]], eavesdropper_gain_db=-118,
        ...                     weight=[2, 1, 1], server_bandwidth_hz=20e6, server_capacity=90)
        >>> allocate(scenario).status
        'infeasible'
        >>> allocation = allocate(scenario, admit=True)
        >>> allocation.association.tolist(), allocation.capacity.round(6).tolist()
        ([0, 0, -1], [60.0, 30.0, 0.0])
    """
    scenario = scenario_of(scenario, max_outage=outage)
    call = Call(
        solver=solver,
        gap=gap,
        time_limit=time_limit,
        progress=progress,
        admit=admit,
        previous=previous_servers(scenario, previous),
    )
    return told(call.run(_allocate, scenario))


def _allocate(scenario: Scenario, call: Call, effort: Effort) -> Allocation:
    try:
        problem = Problem.posed(scenario, call, effort)
        found = stage_a(problem, effort := problem.sized(effort))
        solution = problem.solution(found, effort)
    except NoSolution as failure:
        return Allocation(**failure.fields, **_fields.outcome(scenario, call, effort))

    objective = float(problem.weight @ np.log(found.capacity / problem.events))
    shortfall = max(found.bound - found.value, 0) * float(problem.weight.mean())
    result = Allocation(
        **_fields.outcome(scenario, call, effort),
        **_fields.solved(problem, solution, lambda capacity: capacity, effort),
        **_fields.reasons(scenario, problem.refusals),
        objective=objective,
        bound=objective + shortfall,
        gap=shortfall / float(problem.weight.sum()),
    )
    verify(scenario, result)
    return result


def export_model(scenario: Scenario, path: PathLike, *, outage: float | None = None) -> None:
    """Write the paper's exponential-cone model of Stage A to a .cbf or .ptf file.

    Its optimum is the `objective` of `allocate`. This needs the mosek package, but no licence.

    Args:
        scenario: the network.
        path: the file to write.
        outage: as for `allocate`.

    Examples:
        >>> from fredi_jax import draw_scenario
        >>> export_model(draw_scenario(4, traces=None), "stage_a.cbf")  # doctest: +SKIP
    """
    if Path(path).suffix not in _MODEL_FORMATS:
        raise InputError(f"{path}: cannot tell the model's format. End the name in .cbf or .ptf.")
    try:
        problem = Problem.posed(scenario_of(scenario, max_outage=outage), Call(), Effort(0))
    except NoSolution as failure:
        reasons = " ".join(failure.reasons)
        raise NoModelError(f"{path}: there is no model to export. {reasons}") from None
    network, demand = problem.network, LogDemand(problem.weight, problem.cap)
    offset = -float(scenario.weight @ np.log(scenario.events))
    with mosek.build(network, demand, offset) as model, atomic_file(path) as draft:
        mosek.write(model, draft)


def stage_a(problem: Problem, effort: Effort, *, then_joint: bool = False) -> Incumbent:
    """The best association and capacities, for weights with a mean of 1.

    If the joint search follows, any good start will do.
    """
    network, weight = problem.network, problem.weight
    demand = LogDemand(weight / weight.mean(), problem.cap)
    incumbent = Incumbent(bound=demand.pooled(network.pooled_capacity)[1])
    scale, offset = float(weight.mean()), float(weight @ np.log(problem.events))
    effort.monitor.follow(
        "stage A", incumbent, lambda total: scale * total - offset, Welfare(weight).gap
    )
    back_end = BACK_ENDS[problem.call.solver]
    if not then_joint:
        from_start(back_end, problem, network, demand, incumbent, effort)
        spare_handovers(problem, network, demand, incumbent, effort)
    elif problem.start is not None:
        incumbent.offer(problem.start, *demand.split(network, problem.start))
    else:
        start_only = not network.is_small(effort.tuning)
        back_end(network, demand, incumbent, dataclasses.replace(effort, start_only=start_only))
    return incumbent
