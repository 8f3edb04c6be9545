"""Stage A: `allocate` against SCIP on the paper's model, and `allocate` at city size."""

import importlib.util
import statistics
from collections.abc import Callable
from functools import partial

import harness
import numpy as np

from fredi_jax import Scenario, draw_scenario
from fredi_jax._network.links import feasible_links
from fredi_jax.experiments._networks.draws import draw_feasible
from fredi_jax.solvers import allocate

GAP = 1e-4
SCIP_SECONDS = 10


def instance(ues: int, seed: int, *, unequal: bool, servers: int = 3) -> Scenario:
    """A network at load 2. An unequal one has random weights, demands and server capacities."""
    layout = "polygon" if servers == 3 else "city"
    scenario = draw_scenario(ues, servers=servers, seed=seed, layout=layout, traces=None)
    if not unequal:
        return scenario
    random = np.random.default_rng(seed)
    return scenario.replace(
        weight=random.uniform(0.5, 2, ues),
        events=random.integers(40, 101, ues),
        server_capacity=scenario.server_capacity * random.uniform(0.5, 1.5, servers),
    )


def tiered(seed: int) -> Scenario:
    """As in the paper's S3-B: 144 equal UEs in three security tiers at load 1."""
    random, tiers = np.random.default_rng(seed), 1 + np.arange(144) % 3
    return draw_feasible(
        random,
        144,
        server_bandwidth_hz=320e6,
        server_capacity=4800,
        server_security=[1, 2, 3],
        security=tiers,
    )[0]


NETWORKS: dict[str, Callable[[int], Scenario]] = {
    "equal, load 2": partial(instance, 144, unequal=False),
    "unequal, load 2": partial(instance, 144, unequal=True),
    "three security tiers, load 1": tiered,
}


def first_call(scenario: Scenario) -> float:
    return harness.seconds(partial(allocate, scenario, solver="highs", gap=GAP), 1, False)


def scip(scenario: Scenario, limit: float = SCIP_SECONDS) -> tuple[float, float, float]:
    """SCIP's time, objective and bound. The time leaves out the links and the model's building."""
    from pyscipopt import Model, log, quicksum

    links, model = feasible_links(scenario), Model()
    model.hideOutput()
    caps = np.minimum(scenario.events, scenario.max_capacity)
    chosen = [model.addVar(vtype="B") for _ in links.ue]
    capacity = [model.addVar(ub=float(caps[ue])) for ue in links.ue]
    logs = [model.addVar(lb=None, ub=np.log(cap)) for cap in caps]
    for link, ue in enumerate(links.ue):
        model.addCons(capacity[link] <= caps[ue] * chosen[link])
    for ue, logarithm in enumerate(logs):
        own = np.flatnonzero(links.ue == ue)
        model.addCons(quicksum(chosen[link] for link in own) == 1)
        model.addCons(logarithm <= log(quicksum(capacity[link] for link in own)))
    for server, bandwidth in enumerate(scenario.server_bandwidth_hz):
        own, share = np.flatnonzero(links.server == server), links.bandwidth_hz / bandwidth
        model.addCons(quicksum(share[link] * chosen[link] for link in own) <= 1)
        model.addCons(quicksum(capacity[link] for link in own) <= scenario.server_capacity[server])
    model.setObjective(quicksum(scenario.weight * np.array(logs)), "maximize")
    model.setParams({"limits/absgap": GAP * scenario.weight.sum(), "limits/time": limit})
    seconds = harness.seconds(model.optimize, repeats=1, warm_up=False)
    offset = scenario.weight @ np.log(scenario.events)
    found = model.getPrimalbound() if model.getNSols() else -np.inf
    return seconds, found - offset, model.getDualbound() - offset


def against_scip(kind: str, seeds: int) -> harness.Row:
    case = {"case": f"144 UEs, {kind}, median of {seeds} networks"}
    if not importlib.util.find_spec("pyscipopt"):
        return case | {"note": "not run: pyscipopt is not installed"}
    ours, theirs, differences = [], [], []
    for seed in range(seeds):
        scenario = NETWORKS[kind](seed)
        result = allocate(scenario, solver="highs", gap=GAP)
        ours.append(harness.seconds(partial(allocate, scenario, solver="highs", gap=GAP)))
        seconds, objective, _ = scip(scenario)
        theirs.append(seconds)
        if seconds < SCIP_SECONDS:
            differences.append(abs(objective - result.objective) / scenario.weight.sum())
    ratios = np.divide(theirs, ours)
    first = harness.in_new_process(first_call, NETWORKS[kind](int(np.argmin(theirs))))[0]
    return case | {
        "allocate ms": 1e3 * statistics.median(ours),
        "first call in a new process, ms": 1e3 * first,
        "SCIP ms": 1e3 * statistics.median(theirs),
        "times as fast": float(np.median(ratios)),
        "lowest ratio": float(ratios.min()),
        "the same for a first call": min(theirs) / first,
        "largest difference in gap": max(differences, default=None),
        f"SCIP stopped at {SCIP_SECONDS} s": seeds - len(differences),
    }


def at_size(ues: int, servers: int, unequal: bool) -> harness.Row:
    scenario = instance(ues, 0, unequal=unequal, servers=servers)
    result = allocate(scenario, solver="highs", time_limit=60)
    seconds = harness.seconds(lambda: allocate(scenario, solver="highs", time_limit=60), 5, False)
    return {"seconds": seconds, "status": result.status, "gap": result.gap}


def growth(unequal: bool) -> list[harness.Row]:
    rows = []
    for ues, servers in ((1440, 3), (14_400, 3), (10_000, 100)):
        row, peak = harness.in_new_process(at_size, ues, servers, unequal)
        case = f"{ues:,} UEs, {servers} servers, {'unequal' if unequal else 'equal'}"
        rows.append({"case": case, **row, "peak MiB": peak, "time over 1,440 UEs'": None})
    rows[1]["time over 1,440 UEs'"] = rows[1]["seconds"] / rows[0]["seconds"]
    return rows


def measure(quick: bool) -> list[harness.Row]:
    # SCIP is quick on the tiers, so more of them are drawn to find its best case.
    rows = [against_scip(x, 3 if quick else 14 if NETWORKS[x] is tiered else 7) for x in NETWORKS]
    return rows + growth(True) + ([] if quick else growth(False))


if __name__ == "__main__":
    harness.main(measure)
