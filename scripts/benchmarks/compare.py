"""`compare` on four methods, five capacities and 50 seeds at 24 UEs, beside a loop over `plan`.

The loop is what a user would write without it. It searches the thresholds for every plan, and it
is timed on a tenth of the seeds, after `compare` has paid for the compilation.
"""

import time

import harness
import numpy as np

import fredi_jax as fj
from fredi_jax import experiments, solvers

UES, CAPACITIES = 24, (200, 300, 400, 500, 600)
METHODS = ("joint", "fredi", "strongest", "least-loaded")


def loop(seeds: range) -> list[float]:
    networks = (fj.draw_scenario(UES, seed=seed) for seed in seeds)
    return [
        solvers.plan(network.replace(server_capacity=capacity), method=method).objective
        for network in networks
        for capacity in CAPACITIES
        for method in METHODS
    ]


def measure(quick: bool) -> list[harness.Row]:
    seeds = 10 if quick else 50
    start = time.perf_counter()
    study = experiments.compare(METHODS, ues=UES, vary={"server_capacity": CAPACITIES}, seeds=seeds)
    middle = time.perf_counter()
    theirs = loop(range(seeds // 10))
    ours, looped = middle - start, 10 * (time.perf_counter() - middle)
    draws = study.draws()
    np.testing.assert_allclose(draws["objective"][: len(theirs)], theirs, atol=UES * 1e-4)
    times = {method: draws["seconds"][draws["method"] == method] for method in METHODS}
    return [
        {
            "plans": len(draws["seed"]),
            "compare, first call (s)": ours,
            "loop over plan, warm (s)": looped,
            "ratio": looped / ours,
        },
        *(
            {"method": method, "median (ms)": 1e3 * np.median(x), "slowest (ms)": 1e3 * x.max()}
            for method, x in times.items()
        ),
    ]


if __name__ == "__main__":
    harness.main(measure)
