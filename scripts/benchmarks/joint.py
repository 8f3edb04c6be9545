"""The joint planner against the plain MILP at load 2, and at city size.

Both start from the same response curves; the threshold search is timed apart.
"""

import statistics
import time
from functools import partial

import harness
import numpy as np

from fredi_jax import Scenario, draw_scenario
from fredi_jax.solvers import Plan
from fredi_jax.solvers._call import Call
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._problem import Problem
from fredi_jax.solvers._response import Responses
from fredi_jax.solvers.common.effort import Effort
from fredi_jax.solvers.joint.knapsack import Options
from fredi_jax.solvers.joint.search import OptionModel
from fredi_jax.solvers.joint.worth import Worth

GAP = 1e-4
SECONDS = 20


def joint(scenario: Scenario, responses: Responses) -> Plan:
    """All of `plan(method="joint")` after the threshold search, with Stage A and the check."""
    return plan_from(scenario, responses, "joint", solver="highs", gap=GAP, time_limit=SECONDS)


def plain_milp(
    scenario: Scenario, responses: Responses, limit: float = SECONDS
) -> tuple[float, float, float]:
    """HiGHS's time, objective and bound, at its default settings, with a binary for each link and
    each capacity at which the TPR rises. The time leaves out the building of the model."""
    problem = Problem.posed(scenario, Call(), Effort(0))
    network = problem.network
    options = Options.of(Worth.logarithm(scenario.weight, responses.utility).table, problem.cap)
    detecting = options.size[network.ue] > 0
    model = OptionModel(problem.in_whole_events, options, detecting, options.value)
    model.set(mip_feasibility_tolerance=1e-6)
    effort = Effort(GAP * network.ues, limit)
    answer, scale = model.solve(effort), float(scenario.weight.mean())
    found = -np.inf if answer.taken is None else options.value[model.slots][answer.taken].sum()
    return effort.spent, scale * found, scale * answer.bound


def against_milp(seeds: int) -> harness.Row:
    ours, theirs, gaps, leads = [], [], [], []
    for seed in range(seeds):
        scenario = draw_scenario(144, seed=seed, load=2)
        responses = Responses.of(scenario)
        result = joint(scenario, responses)
        ours.append(harness.seconds(partial(joint, scenario, responses), 3, False))
        seconds, objective, _ = plain_milp(scenario, responses)
        theirs.append(seconds)
        gaps.append(result.gap)
        leads.append((objective - result.objective) / 144)
    ratios = np.divide(theirs, ours)
    return {
        "case": f"144 UEs, median of {seeds} networks",
        "joint ms": 1e3 * statistics.median(ours),
        "plain MILP ms": 1e3 * statistics.median(theirs),
        "times as fast": float(np.median(ratios)),
        "lowest ratio": float(ratios.min()),
        "largest gap": max(gaps),
        "MILP's largest lead in gap": float(max(leads)),
        f"MILPs stopped at {SECONDS} s": sum(seconds >= SECONDS for seconds in theirs),
    }


def at_size(ues: int, servers: int) -> harness.Row:
    scenario = draw_scenario(ues, servers=servers, layout="polygon" if servers == 3 else "city")
    start = time.perf_counter()
    responses = Responses.of(scenario)
    searched = time.perf_counter()
    result = joint(scenario, responses)
    return {
        "joint seconds": time.perf_counter() - searched,
        "threshold search seconds": searched - start,
        "status": result.status,
        "gap": result.gap,
    }


def measure(quick: bool) -> list[harness.Row]:
    rows = [against_milp(1 if quick else 5)]
    for ues, servers in [(1440, 3)] if quick else [(1440, 3), (14_400, 3), (10_000, 100)]:
        row, peak = harness.in_new_process(at_size, ues, servers)
        rows.append({"case": f"{ues:,} UEs, {servers} servers", **row, "peak MiB": peak})
    return rows


if __name__ == "__main__":
    harness.main(measure)
