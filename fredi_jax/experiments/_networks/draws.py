"""The random networks of S2 and S3. Each realization has its own stream of random numbers, so its
result does not depend on which process draws it, or on how many others there are."""

from typing import Any

import numpy as np

from fredi_jax._network.draw import draw_network, polygon, redraw_stranded
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers import allocate

SERVERS = 3
BANDWIDTH_HZ = 20e6
REDRAWS = ("redrawn_ues", "redrawn_networks")

GEOMETRY = (
    "Three servers stand at the corners of a triangle of side 70 m, with the UEs uniform inside. "
    "Gains are −30 dB at 1 m with exponent 4 and Rayleigh fading. One eavesdropper stands 160 m "
    "from the centre, at a uniform angle."
)


def generator(seed: int, scenario: str, *place: int) -> np.random.Generator:
    return np.random.default_rng([seed, *scenario.encode(), *place])


def draw_feasible(
    random: np.random.Generator, ues: int, **settings: Any
) -> tuple[Scenario, dict[str, int]]:
    """Redraw UEs with no feasible server, then whole infeasible networks, and count both."""
    redraws = dict.fromkeys(REDRAWS, 0)
    while True:
        model = polygon(SERVERS, random)
        scenario, count = redraw_stranded(draw_network(model, ues, **settings), model)
        redraws["redrawn_ues"] += count
        if allocate(scenario, solver="highs", gap=1).solved:
            return scenario, redraws
        redraws["redrawn_networks"] += 1
