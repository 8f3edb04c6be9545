"""From an association and capacities to the fields of a result."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from fredi_jax._base.text import counted
from fredi_jax._network.fields import DEFAULTS, listing
from fredi_jax._network.links import LinkBudget
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._problem import ADMISSION_SECONDS, PACKED_SECONDS, Problem, Solution
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.common.network import FULL
from fredi_jax.solvers.results.check import link_delay, link_outage

# What each served UE has of a capacity, such as its utility.
Gain = Callable[[np.ndarray], np.ndarray]


def outcome(scenario: Scenario, call: Call, effort: Effort) -> dict[str, Any]:
    """The fields that every result has, but its status."""
    return {
        "solver": call.solver,
        "solve_seconds": effort.spent,
        "admit": call.admit,
        "max_outage": scenario.max_outage,
        "server_names": scenario.server_names,
        "server_bandwidth_hz": scenario.server_bandwidth_hz,
        "server_capacity": scenario.server_capacity,
    }


def resources(
    scenario: Scenario,
    association: np.ndarray,
    bandwidth_hz: np.ndarray,
    capacity: np.ndarray,
    power_w: np.ndarray | None = None,
) -> dict[str, Any]:
    """The fields of all UEs. By default those that are served send at full power."""
    served, dead = association != NOBODY, bandwidth_hz == 0
    full_power_w = served * scenario.max_power_w
    power_w = full_power_w if power_w is None else power_w
    links = scenario, association, bandwidth_hz, power_w
    budget = LinkBudget.of(scenario, np.arange(len(served)), association)
    in_closed_form = budget.outage_is_exact and np.array_equal(power_w, full_power_w)
    with np.errstate(all="ignore"):
        outage = budget.outage(bandwidth_hz) if in_closed_form else link_outage(*links)
    return {
        "ue_names": scenario.ue_names,
        "association": association,
        "bandwidth_hz": bandwidth_hz,
        "power_w": power_w,
        "capacity": capacity,
        "events": scenario.events,
        "weight": scenario.weight,
        "delay_s": np.where(served, np.where(dead, np.inf, link_delay(*links)), np.nan),
        "outage": np.where(served, np.where(dead, 1, outage), np.nan),
    }


def solved(problem: Problem, solution: Solution, gain: Gain, effort: Effort) -> dict[str, Any]:
    """The status, the notes and the UEs' fields of what a method found."""
    network, previous = problem.network, problem.call.previous
    association = problem.spread(network.server[solution.choice], NOBODY)
    bandwidth_hz = problem.spread(network.bandwidth_hz[solution.choice])
    proven = solution.proven and problem.most_admitted
    fields = resources(
        problem.scenario, association, bandwidth_hz, problem.spread(solution.capacity)
    )
    fields |= binding(problem, solution, gain)
    return fields | {
        "status": "optimal" if proven else "feasible",
        "previous_servers": previous and tuple(map(previous.get, problem.scenario.ue_names)),
        "notes": (*fields["notes"], *_cut_short(problem, proven, effort)),
    }


def _cut_short(problem: Problem, proven: bool, effort: Effort) -> Iterator[str]:
    """A note for each proof that admission left no time for."""
    if not problem.most_admitted:
        yield "Admission was cut short: more UEs may fit."
    by_default = problem.call.time_limit is None and not effort.monitor.interrupted
    if problem.packed and by_default and not (problem.most_admitted and (proven or effort.left)):
        yield (
            f"Bandwidth is so short that a proof may never end. By default admission stops after "
            f"{ADMISSION_SECONDS} s, and the solve after {PACKED_SECONDS} s more. --time-limit "
            "(time_limit) sets another time, or inf for none."
        )


def reasons(scenario: Scenario, by_ue: dict[int, str]) -> dict[str, Any]:
    """The fields that say why UEs are refused, or detect nothing."""
    each = tuple(map(by_ue.get, range(len(scenario.ue_names))))
    return {"ue_reasons": each, "reasons": tuple(filter(None, each))}


def binding(problem: Problem, found: Solution, gain: Gain) -> dict[str, Any]:
    """`limited_by`, and the `notes` on it."""
    network, scenario, own = problem.network, problem.scenario, gain(found.capacity)
    server = network.server[found.choice]
    spare = network.capacity - np.bincount(server, found.capacity, network.servers)
    # Links to a server that has more capacity to spare than the UE has, but no bandwidth.
    barred = network.bandwidth_used(found.choice)[network.server] + network.share > FULL
    barred &= spare[network.server] > found.capacity[network.ue] + 1
    barred[found.choice] = False
    names = np.full(network.ues, "server capacity", object)
    names[np.logical_or.reduceat(barred, network.first)] = "server bandwidth"
    names[own >= gain(problem.cap) * (1 - 1e-9)] = "link capacity"
    names[own >= gain(problem.events) * (1 - 1e-9)] = None
    notes = []
    if len(held := np.flatnonzero(names == "link capacity")):
        notes.append(_link_note(scenario, problem.ues[held], spare[np.unique(server[held])]))
    return {"limited_by": tuple(problem.spread(names, None)), "notes": tuple(notes)}


def _link_note(scenario: Scenario, ues: np.ndarray, spare: Float[np.ndarray, " server"]) -> str:
    default = ", the default," * (scenario.max_capacity == DEFAULTS["max_capacity"])
    events, left = counted(int(scenario.events[ues].max()), "event"), max(float(spare.sum()), 0)
    return (
        f"The limit of one link, [limits] capacity = {scenario.max_capacity:g}{default} holds back "
        f"{listing('UE', scenario.ue_names, ues)}, with {'up to ' * (len(ues) > 1)}{events} a "
        f"period and {left:,.0f} to spare at the server{'s' * (len(spare) > 1)}. Raise it in the "
        "scenario (max_capacity in Python) if a link can carry more."
    )
