"""Networks with few UEs for each server, beside SCIP and the plain MILP at the same time limit.

All aim at a gap of 1e-4. The peers run on the first networks of each case. The Melbourne cases need
melbourne/sites.csv and cameras.csv in FREDI_DATA.
"""

import importlib.util
import math
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import harness
import numpy as np
from joint import plain_milp
from stage_a import scip

from fredi_jax import Scenario, draw_scenario
from fredi_jax.solvers import Progress, allocate
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses

ROUGH_GAP, PEER_NETWORKS = 1e-3, 2


def unequal_city(ues: int, servers: int, seed: int) -> Scenario:
    scenario = draw_scenario(ues, servers=servers, seed=seed, layout="city")
    random = np.random.default_rng(seed)
    weight, share = random.uniform(0.5, 2, ues), random.uniform(0.5, 1.5, servers)
    return scenario.replace(weight=weight, server_capacity=share * scenario.server_capacity)


def melbourne() -> Scenario | None:
    sites, cameras = (harness.data_file(f"melbourne/{name}.csv") for name in ("sites", "cameras"))
    if not (sites and cameras):
        return None
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "net.toml")
        options = ["--path-loss-exponent=3.5", "--eavesdropper-distance=800", f"--out={path}"]
        command = ["-m", "fredi_jax", "scenario", f"--sites={sites}", f"--cameras={cameras}"]
        subprocess.run([sys.executable, *command, *options], check=True, capture_output=True)
        return Scenario.load(path)


def solve(scenario: Scenario, problem: str, limit: float, with_peer: bool) -> list[float]:
    """Our seconds to the rough gap and to the end, and our gap; the peer's gap and shortfall."""
    states: list[Progress] = []
    peer = math.nan, math.nan, math.nan
    if problem == "stage A":
        ours = allocate(scenario, solver="highs", time_limit=limit, progress=states.append)
        if with_peer and importlib.util.find_spec("pyscipopt"):
            peer = scip(scenario, limit)
    else:
        responses = Responses.of(scenario)
        ours = plan_from(
            scenario, responses, "joint", solver="highs", time_limit=limit, progress=states.append
        )
        peer = plain_milp(scenario, responses, limit) if with_peer else peer
    rough = [x.seconds for x in states if x.phase == problem and x.gap <= ROUGH_GAP]
    rough.append(ours.solve_seconds if ours.gap <= ROUGH_GAP else math.inf)
    _, found, bound = peer
    total = float(scenario.weight.sum())
    theirs = [(bound - found) / total, (ours.objective - found) / total]
    return [rough[0], ours.solve_seconds, ours.gap, *theirs]


def case(name: str, networks: list[Scenario], problem: str, limit: float) -> harness.Row:
    found = [solve(x, problem, limit, at < PEER_NETWORKS) for at, x in enumerate(networks)]
    titles = "s to 1e-3", "s to the end", "gap", "peer's gap", "peer's plan below ours"
    row: harness.Row = {
        "case": f"{name}, {len(networks)} networks",
        "problem": problem,
        "limit s": limit,
    }
    for title, column in zip(titles, np.transpose(found), strict=True):
        known = np.sort(column[~np.isnan(column)])
        cell = f"{known[(len(known) - 1) // 2]:.2g} ({known[-1]:.2g})" if len(known) else None
        row[f"{title}: median (largest)"] = cell
    return row


def cases(quick: bool) -> Iterator[harness.Row]:
    solve(draw_scenario(24, servers=10), "joint", 2, False)  # pays for the imports
    for ues, servers in ((22, 9), (36, 14), (50, 20)):
        drawn = [draw_scenario(ues, servers=servers, seed=x) for x in range(1 if quick else 10)]
        yield case(f"{ues} UEs, {servers} servers", drawn, "joint", 10)
    for ues, servers in ((70, 24), (150, 50), (280, 90)):
        drawn = [unequal_city(ues, servers, seed) for seed in range(1 if quick else 5)]
        for problem, limit in (("stage A", 5), ("joint", 10)):
            yield case(f"unequal city, {ues} UEs, {servers} servers", drawn, problem, limit)
    if place := melbourne():
        for outage in [None] if quick else [None, 0.05]:
            for problem in ("stage A", "joint"):
                name = f"Melbourne, outage {outage}"
                yield case(name, [place._overridden(max_outage=outage)], problem, 20)


def measure(quick: bool) -> list[harness.Row]:
    return list(cases(quick))


if __name__ == "__main__":
    harness.main(measure)
