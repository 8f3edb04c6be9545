"""Scenario S2: FREDI beside the joint optimum and Sum-Utility, as capacity grows scarce."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fredi_jax._base.cluster import map_shared
from fredi_jax._network.draw import EVENTS, draw_streams, fills_a_stream
from fredi_jax._network.scenario import Scenario
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._networks import draws as _realizations
from fredi_jax.experiments._networks import s2_report
from fredi_jax.experiments._networks.draws import BANDWIDTH_HZ, SERVERS
from fredi_jax.experiments._output.section import Section
from fredi_jax.experiments._output.statistics import Row, summarise
from fredi_jax.solvers._call import start_effort
from fredi_jax.solvers._plan import METHODS, plan_on
from fredi_jax.solvers._response import Responses

UES = 6
CAPACITIES = (200, 160, 120, 100, 80, 60)


def run(traces: Mapping[str, Traces], realizations: int, seed: int) -> Section:
    """Run S2 on event streams from the first of `traces`."""
    name, pool = next(iter(traces.items()))
    draws = map_shared(lambda index: realization(pool, seed, index), range(realizations), "S2")
    rows = [
        _row(capacity, [draw["loads"][place] for draw in draws])
        for place, capacity in enumerate(CAPACITIES)
    ]
    redraws = _realizations.total_redraws(draws)
    notes = [
        f"{UES} UEs of weight 1 may use all three servers. Each has 50 critical and 50 normal "
        f"events from the traces {name}. A realization keeps its network and events for all loads "
        f"and methods, and every problem is solved with a gap of 0. Figures are means of "
        f"{realizations} realizations, ± the half-width of the 95% interval.",
        f"{_realizations.GEOMETRY} UEs drawn again for lack of a feasible server: "
        f"{redraws['redrawn_ues']}. Infeasible networks drawn again: "
        f"{redraws['redrawn_networks']}.",
        "The paper's figures come from its own trained model and random draws, so ours differ from "
        "them. Its direct optimisation of P0 is the method joint, which we run at every load.",
    ]
    if not fills_a_stream(pool):
        notes.append("These traces have fewer than 50 events of a class, so streams repeat events.")
    if blind := sum(row["without_detection"] for row in rows):
        notes.append(
            f"In {blind} instances FREDI left a UE with no detection. Their objective is −∞, and "
            "they are left out of the means of objectives and losses."
        )
    return s2_report.section(rows, notes)


def realization(pool: Traces, seed: int, index: int) -> dict[str, Any]:
    """One network and its event streams, planned by every method at every load."""
    random = _realizations.generator(seed, "s2", index)
    network, redraws = _realizations.draw_feasible(
        random, UES, server_bandwidth_hz=BANDWIDTH_HZ, server_capacity=CAPACITIES[0]
    )
    scenario = network.replace(traces=draw_streams(pool, UES, random))
    responses = Responses.of(scenario)
    loads = [_measure(scenario.replace(server_capacity=each), responses) for each in CAPACITIES]
    return {**redraws, "loads": loads}


def _measure(scenario: Scenario, responses: Responses) -> dict[str, float]:
    fredi, joint, summed = (
        plan_on(scenario, responses, method, "highs", start_effort(scenario, 0, None))
        for method in METHODS
    )
    response = fredi.tpr / (fredi.capacity / fredi.events)
    least, greatest = summed.jain_envelope or (math.nan, math.nan)
    finite = math.isfinite(fredi.objective)
    loss = joint.objective - fredi.objective if finite else math.nan
    return {
        "jain_capacity": fredi.jain_capacity,
        "jain_fredi": fredi.jain_utility,
        "jain_joint": joint.jain_utility,
        "jain_sum_least": least,
        "jain_sum_greatest": greatest,
        "total_fredi": float(fredi.tpr.sum()),
        "total_joint": float(joint.tpr.sum()),
        "total_sum": summed.objective,
        "total_given_up": summed.objective - float(fredi.tpr.sum()),
        "response_cv": float(response.std() / response.mean()) if response.any() else math.nan,
        "objective_fredi": fredi.objective,
        "objective_joint": joint.objective if finite else math.nan,
        "loss": loss,
        "theorem_gap": fredi.theorem_gap if finite else math.nan,
        "joint_optimal": joint.status == "optimal",
        "joint_below_fredi": joint.objective < fredi.objective - 1e-9,
        "theorem_broken": loss > fredi.theorem_gap + 1e-9,
        "without_detection": not finite,
    }


def _row(capacity: int, samples: list[dict[str, float]]) -> Row:
    counted = ("joint_optimal", "joint_below_fredi", "theorem_broken", "without_detection")
    return {
        "load": UES * EVENTS / (SERVERS * capacity),
        "capacity": capacity,
        "instances": len(samples),
        **summarise(samples, [key for key in samples[0] if key not in counted]),
        **{key: int(np.sum([sample[key] for sample in samples])) for key in counted},
    }
