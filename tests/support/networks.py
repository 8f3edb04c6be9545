"""Small seeded scenarios that reach the awkward cases."""

import numpy as np

from fredi_jax import Scenario, draw_scenario
from support.enumeration import needed_bandwidth
from support.synthetic import drifting_traces

POOL = [drifting_traces(seed, events=20, exits=3) for seed in range(12)]
PERIODS = (7, 20, 33)


def tiny(**changes):
    """Three UEs on two servers, with room to spare in bandwidth and none in capacity."""
    settings = {
        "gain_db": [[-90, -95], [-96, -91], [-92, -93]],
        "eavesdropper_gain_db": -118,
        "server_bandwidth_hz": 20e6,
        "server_capacity": [15, 9],
        "ue_names": ["gate", "yard", "door"],
        "server_names": ["north", "south"],
        "traces": POOL[:3],
    }
    return Scenario(**(settings | changes))


def sparse(seed):
    """Five to seven UEs on four servers, each in reach of some, with tight bandwidth."""
    random = np.random.default_rng([14, seed])
    ues = random.integers(5, 8)
    gains = random.uniform(-108, -88, (ues, 4))
    gains[random.random(gains.shape) < 0.25] = -np.inf
    alike = seed % 3 == 0
    scenario = Scenario(
        gain_db=gains,
        eavesdropper_gain_db=-120,
        server_bandwidth_hz=1e9,
        server_capacity=14 if alike else random.integers(4, 25, 4),
        server_security=random.permutation([2, 2, 2, 1]),
        security=random.choice([1, 2], ues),
        weight=1 if alike else random.uniform(0.5, 2, ues),
        events=20,
        traces=[POOL[index] for index in random.integers(len(POOL), size=ues)],
    )
    needed = needed_bandwidth(scenario)
    usual = np.median(needed[np.isfinite(needed)])
    return scenario.replace(server_bandwidth_hz=usual * random.uniform(1.2, 3.5, 4))


def unequal_city(ues, servers, seed=0):
    scenario = draw_scenario(ues, servers=servers, seed=seed, layout="city")
    random = np.random.default_rng(seed)
    capacity = scenario.server_capacity * random.uniform(0.5, 1.5, servers)
    return scenario.replace(weight=random.uniform(0.5, 2, ues), server_capacity=capacity)


def awkward(seed):
    """Unequal weights and demands, and by turns tight bandwidth, an idle server or an empty one."""
    random = np.random.default_rng(seed)
    ues, servers = random.integers(2, 7), random.integers(2, 4)
    gains = random.uniform(-112, -85, (ues, servers))
    gains[random.random(gains.shape) < 0.1] = -125
    capacity = random.uniform(2, 9 * ues, servers).round(seed % 2)
    if seed % 5 == 1:
        gains[:, -1] = -np.inf
    if seed % 5 == 2:
        capacity[0] = 0
    alike = seed % 7 == 0
    scenario = Scenario(
        gain_db=gains,
        eavesdropper_gain_db=random.uniform(-122, -115, ues),
        server_bandwidth_hz=1e9,
        server_capacity=capacity,
        server_security=random.permutation([2, 2, 1][:servers]),
        security=random.choice([1, 2], ues, p=[0.75, 0.25]),
        weight=1 if alike else random.uniform(0.3, 4, ues),
        events=20 if alike else random.choice(PERIODS, ues),
        max_capacity=random.choice([100, 12.5]),
        traces=[POOL[index] for index in random.integers(len(POOL), size=ues)],
    )
    if seed % 3 == 0:
        return scenario
    least = np.nan_to_num(needed_bandwidth(scenario).min(1), posinf=0).sum()
    return scenario.replace(server_bandwidth_hz=least * random.uniform(0.35, 1.1, servers))


def overloaded(seed):
    """Too little bandwidth for all, and now and then a UE that no server may or can serve."""
    random = np.random.default_rng([23, seed])
    ues, servers = random.integers(4, 9), random.integers(1, 5)
    gains = random.uniform(-108, -88, (ues, servers))
    gains[random.random(gains.shape) < 0.12 * servers] = -np.inf
    return Scenario(
        gain_db=gains,
        eavesdropper_gain_db=-120,
        server_bandwidth_hz=random.uniform(0.2, 1.1, servers) * 2e6 * ues / servers,
        server_capacity=random.integers(4, 30, servers) * (random.random(servers) > 0.05),
        server_security=random.choice([1, 2], servers, p=[0.25, 0.75]),
        security=random.choice([1, 2], ues, p=[0.75, 0.25]),
        weight=1 if seed % 3 == 0 else random.uniform(0.3, 4, ues),
        events=20,
        traces=[POOL[index] for index in random.integers(len(POOL), size=ues)],
    )


def part(scenario, ues=slice(None), servers=slice(None)):
    """Some of the UEs and servers of a scenario that has gains, under their names."""
    ues = np.arange(len(scenario.ue_names))[ues]
    servers = np.arange(len(scenario.server_names))[servers]
    by_ue = "eavesdropper_gain_db", "events", "weight", "security"
    by_server = "server_bandwidth_hz", "server_capacity", "server_security"
    return Scenario(
        gain_db=scenario.gain_db[ues][:, servers],
        ue_names=[scenario.ue_names[ue] for ue in ues],
        server_names=[scenario.server_names[server] for server in servers],
        traces=[scenario.traces[ue] for ue in ues],
        max_capacity=scenario.max_capacity,
        **{key: getattr(scenario, key)[ues] for key in by_ue},
        **{key: getattr(scenario, key)[servers] for key in by_server},
    )
