"""`allocate`: Stage A behind one result type, whichever back end solves it."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, atomic_file
from fredi_jax._network.links import LinkBudget
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._defaults import DEFAULT_GAP
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers.common.effort import Effort, Progress
from fredi_jax.solvers.common.network import Incumbent, Network
from fredi_jax.solvers.common.reasons import build_network, explain_failure
from fredi_jax.solvers.results.check import link_delay, link_outage, verify
from fredi_jax.solvers.results.result import Allocation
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
) -> Allocation:
    """Give each UE a server, bandwidth, power and capacity R, to maximise Σ ρ ln(R / events).

    This is Stage A of the FREDI paper. Each link gets full power and the least bandwidth that
    meets its deadline, which loses nothing (the paper's Lemma 2).

    Args:
        outage: the highest probability that a link misses its deadline if the gains are the means
            of Rayleigh fading. By default it is the scenario's `max_outage`, if that has one.
        solver: "highs", "mosek", or "auto" for MOSEK where it has a licence.
        gap: stop when (bound − objective) / Σ ρ is at most this.
        time_limit: seconds after which the best solution so far is returned.
        progress: called with a `Progress` when the objective or the bound moves, and about once
            a second. It may raise `KeyboardInterrupt` to end the solve as Ctrl-C does.

    Raises:
        Interrupted: on Ctrl-C. Its `result` is the best solution so far.

    >>> scenario = Scenario(gain_db=[[-90], [-95]], eavesdropper_gain_db=-118, weight=[2, 1],
    ...                     server_bandwidth_hz=20e6, server_capacity=90)
    >>> allocate(scenario).capacity.round(6).tolist()
    [60.0, 30.0]
    """
    scenario = scenario._overridden(max_outage=outage)
    return allocate_from(scenario, solver=solver, gap=gap, time_limit=time_limit, progress=progress)


def allocate_from(scenario: Scenario, **options: Any) -> Allocation:
    """`allocate` with any options of a `Call`."""
    return Call(**options).run(scenario, functools.partial(_allocate, scenario))


def _allocate(scenario: Scenario, solver: str, effort: Effort) -> Allocation:
    network, reasons = build_network(scenario)
    if network is None:
        return Allocation(**outcome(scenario, solver, effort, "infeasible", reasons))
    incumbent = stage_a(Problem(scenario, network, solver), effort)
    if incumbent.choice is None:
        status, reasons = explain_failure(scenario, network, incumbent, effort)
        return Allocation(**outcome(scenario, solver, effort, status, reasons))

    objective = float(scenario.weight @ np.log(incumbent.capacity / scenario.events))
    shortfall = max(incumbent.bound - incumbent.value, 0) * float(scenario.weight.mean())
    result = Allocation(
        **outcome(
            scenario, solver, effort, "optimal" if incumbent.settled(effort) else "feasible", []
        ),
        **resources(scenario, network, incumbent),
        objective=objective,
        bound=objective + shortfall,
        gap=shortfall / float(scenario.weight.sum()),
    )
    verify(scenario, result)
    return result


def export_model(scenario: Scenario, path: PathLike, *, outage: float | None = None) -> None:
    """Write the paper's exponential-cone model of Stage A to a .cbf or .ptf file.

    Its optimum is the `objective` of `allocate`. This needs the mosek package, but no licence.
    """
    if Path(path).suffix not in _MODEL_FORMATS:
        raise InputError(f"{path}: cannot tell the model's format. End the name in .cbf or .ptf.")
    network, reasons = build_network(scenario._overridden(max_outage=outage))
    if network is None:
        raise NoModelError(f"{path}: there is no model to export. {' '.join(reasons)}")
    demand = LogDemand(scenario.weight, Problem(scenario, network, "mosek").cap)
    offset = -float(scenario.weight @ np.log(scenario.events))
    with mosek.build(network, demand, offset) as model, atomic_file(path) as draft:
        mosek.write(model, draft)


def stage_a(problem: Problem, effort: Effort) -> Incumbent:
    """The best association and capacities, for weights with a mean of 1."""
    network, weight = problem.network, problem.weight
    demand = LogDemand(weight / weight.mean(), problem.cap)
    incumbent = Incumbent(bound=demand.pooled(network.pooled_capacity)[1])
    scale, offset = float(weight.mean()), float(weight @ np.log(problem.events))
    effort.monitor.follow("stage A", incumbent, lambda total: scale * total - offset)
    BACK_ENDS[problem.back_end](network, demand, incumbent, effort)
    return incumbent


def outcome(
    scenario: Scenario, solver: str, effort: Effort, status: str, reasons: list[str]
) -> dict[str, Any]:
    """The fields that every result has."""
    return {
        "status": status,
        "solver": solver,
        "solve_seconds": effort.spent,
        "reasons": tuple(reasons),
        "max_outage": scenario.max_outage,
        "server_names": scenario.server_names,
        "server_bandwidth_hz": scenario.server_bandwidth_hz,
        "server_capacity": scenario.server_capacity,
    }


def resources(scenario: Scenario, network: Network, incumbent: Incumbent) -> dict[str, Any]:
    """The fields of a solution: full power and the least bandwidth on each chosen link."""
    association, bandwidth_hz = (
        network.server[incumbent.choice],
        network.bandwidth_hz[incumbent.choice],
    )
    power_w = np.full(network.ues, scenario.max_power_w)
    links = scenario, association, bandwidth_hz, power_w
    budget = LinkBudget.of(scenario, np.arange(network.ues), association)
    outage = budget.outage(bandwidth_hz) if budget.outage_is_exact else link_outage(*links)
    return {
        "ue_names": scenario.ue_names,
        "association": association,
        "bandwidth_hz": bandwidth_hz,
        "power_w": power_w,
        "capacity": incumbent.capacity,
        "events": scenario.events,
        "delay_s": link_delay(*links),
        "outage": outage,
    }
