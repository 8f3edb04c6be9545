"""Scenario S2: FREDI beside the joint optimum and Sum-Utility, as capacity grows scarce."""

import functools
import math
from collections.abc import Mapping

import numpy as np

from fredi_jax._network.draw import EVENTS, draw_streams, fills_a_stream
from fredi_jax._search.question.grid import Grid
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._compare.trials import Case, Measures, Trials, run_trials, searched
from fredi_jax.experiments._networks import draws, s2_report
from fredi_jax.experiments._output.section import Section
from fredi_jax.experiments._output.statistics import Row, summarise

METHODS = ("fredi", "joint", "sum-utility")
UES = 6
CAPACITIES = (200, 160, 120, 100, 80, 60)


def run(traces: Mapping[str, Traces], realizations: int, seed: int, grid: Grid) -> Section:
    """Run S2 on event streams from the first of `traces`."""
    name, pool = next(iter(traces.items()))
    cases = functools.partial(draw, pool, grid, seed)
    trials = run_trials(cases, attempt, range(realizations), "S2")
    rows = _rows(trials)
    redrawn_ues, redrawn_networks = (trials.values("fredi", x)[0].sum() for x in draws.REDRAWS)
    notes = [
        f"{UES} UEs of weight 1 may use all three servers. Each has 50 critical and 50 normal "
        f"events from the traces {name}. A realization keeps its network and events for all loads "
        f"and methods, and every problem is solved with a gap of 0. Figures are means of "
        f"{realizations} realizations, ± the half-width of the 95% interval.",
        f"{draws.GEOMETRY} UEs drawn again for lack of a feasible server: "
        f"{redrawn_ues:.0f}. Infeasible networks drawn again: {redrawn_networks:.0f}.",
        "The paper's figures come from its own trained model and random draws, so ours differ from "
        "them. Its direct optimisation of P0 is the method joint, which we run at every load.",
    ]
    if not grid.is_default:
        notes.append(f"Thresholds are searched on {grid.words}, and not on the paper's grid.")
    if not fills_a_stream(pool):
        notes.append("These traces have fewer than 50 events of a class, so streams repeat events.")
    if blind := sum(row["without_detection"] for row in rows):
        notes.append(
            f"In {blind} instances FREDI left a UE with no detection. Their objective is −∞, and "
            "they are left out of the means of objectives and losses."
        )
    return s2_report.section(rows, notes)


def draw(pool: Traces, grid: Grid, seed: int, index: int) -> list[Case]:
    """One network and its event streams, at every load."""
    random = draws.generator(seed, "s2", index)
    network, redraws = draws.draw_feasible(
        random, UES, server_bandwidth_hz=draws.BANDWIDTH_HZ, server_capacity=CAPACITIES[0]
    )
    network = network.replace(traces=draw_streams(pool, UES, random))
    exactly = {"solver": "highs", "gap": 0}
    loads = (network.replace(server_capacity=capacity) for capacity in CAPACITIES)
    return searched([Case(scenario, {"grid": grid}, exactly, redraws) for scenario in loads])


def attempt(case: Case) -> dict[str, Measures]:
    """The measures of each method's plan."""
    found = {}
    for method in METHODS:
        plan = case.plan(method)
        least, greatest = plan.jain_envelope or (math.nan, math.nan)
        found[method] = {
            "objective": plan.objective,
            "optimal": plan.status == "optimal",
            "theorem_gap": plan.theorem_gap,
            "total": float(plan.tpr.sum()),
            "jain": plan.jain_utility,
            "jain_capacity": plan.jain_capacity,
            "least": least,
            "greatest": greatest,
        }
        if method == "fredi" and (response := plan.tpr / (plan.capacity / plan.events)).any():
            found[method]["response_cv"] = float(response.std() / response.mean())
    return found


def _rows(trials: Trials) -> list[Row]:
    fredi, joint, summed = (functools.partial(trials.values, method) for method in METHODS)
    detects = np.isfinite(fredi("objective"))
    optimum = np.where(detects, joint("objective"), np.nan)
    loss = optimum - fredi("objective")
    means = {
        "jain_capacity": fredi("jain_capacity"),
        "jain_fredi": fredi("jain"),
        "jain_joint": joint("jain"),
        "jain_sum_least": summed("least"),
        "jain_sum_greatest": summed("greatest"),
        "total_fredi": fredi("total"),
        "total_joint": joint("total"),
        "total_sum": summed("objective"),
        "total_given_up": summed("objective") - fredi("total"),
        "response_cv": fredi("response_cv"),
        "objective_fredi": fredi("objective"),
        "objective_joint": optimum,
        "loss": loss,
        "theorem_gap": np.where(detects, fredi("theorem_gap"), np.nan),
    }
    counts = {
        "instances": np.ones_like(loss),
        "joint_optimal": joint("optimal"),
        "joint_below_fredi": loss < -1e-9,
        "theorem_broken": loss > fredi("theorem_gap") + 1e-9,
        "without_detection": ~detects,
    }
    return [
        {"load": UES * EVENTS / (draws.SERVERS * capacity), "capacity": capacity}
        | summarise({key: values[point] for key, values in means.items()})
        | {key: int(values[point].sum()) for key, values in counts.items()}
        for point, capacity in enumerate(CAPACITIES)
    ]
