"""The paper's problems solved the slow way, with none of the product's links or solvers."""

import functools
import itertools
import math

import numpy as np
from scipy.optimize import brentq


def secure_rate(scenario, ue, server, bandwidth, power):
    def shannon(gain_db, noise_dbm):
        noise = 10 ** (noise_dbm / 10) / 1000 * bandwidth
        return bandwidth * math.log2(1 + 10 ** (gain_db / 10) * power / noise)

    heard = shannon(scenario.gain_db[ue, server], scenario.noise_dbm_per_hz[ue, server])
    leaked = shannon(scenario.eavesdropper_gain_db[ue], scenario.eavesdropper_noise_dbm_per_hz[ue])
    return max(heard - leaked, 0)


def needed_bandwidth(scenario):
    """[ue, server], infinite where the pair is not feasible."""

    def surplus(bandwidth, ue, server):
        rate = secure_rate(scenario, ue, server, bandwidth, scenario.max_power_w)
        return rate - scenario.payload_bits[ue] / scenario.deadline_s[ue]

    needed, limit = np.full(scenario.gain_db.shape, np.inf), scenario.max_bandwidth_hz
    for ue, server in np.ndindex(needed.shape):
        allowed = scenario.server_security[server] >= scenario.security[ue]
        if allowed and surplus(limit, ue, server) >= 0:
            needed[ue, server] = brentq(surplus, 1e-9 * limit, limit, (ue, server))
    return needed


def associations(scenario):
    """For each association that fits the bandwidth, the UEs of each server."""
    needed = needed_bandwidth(scenario)
    ues, servers = needed.shape
    for homes in itertools.product(*(np.flatnonzero(np.isfinite(row)).tolist() for row in needed)):
        groups = [tuple(n for n in range(ues) if homes[n] == j) for j in range(servers)]
        if all(
            sum(needed[n, j] for n in group) <= scenario.server_bandwidth_hz[j]
            for j, group in enumerate(groups)
        ):
            yield groups


def best_allocation(scenario):
    """The optimum of Stage A, or None if there is none."""
    caps = np.minimum(scenario.events, scenario.max_capacity)

    @functools.cache
    def worth(server, group):
        if not group:
            return 0
        room, ues = scenario.server_capacity[server], list(group)
        if room == 0:
            return -math.inf
        weight, share = scenario.weight[ues], caps[ues]
        if share.sum() > room:
            level = brentq(lambda t: np.minimum(weight * t, share).sum() - room, 0, 1e6, xtol=1e-13)
            share = np.minimum(weight * level, share)
        return weight @ np.log(share / scenario.events[ues])

    totals = [sum(map(worth, itertools.count(), groups)) for groups in associations(scenario)]
    return None if max(totals, default=-math.inf) == -math.inf else max(totals)


def best_plan(scenario, worth):
    """The highest Σ worth[ue][capacity], or None if no association fits.

    Each worth is a tuple, summed by entry and compared in order.
    """
    caps = np.minimum(scenario.events, scenario.max_capacity).astype(int)

    def add(left, right):
        return tuple(a + b for a, b in zip(left, right, strict=True))

    @functools.cache
    def share(group, room):
        if not group:
            return (0,) * len(worth[0][0])
        ue, most = group[0], min(room, caps[group[0]])
        return max(add(worth[ue][own], share(group[1:], room - own)) for own in range(most + 1))

    rooms = scenario.server_capacity.astype(int).tolist()
    return max(
        (functools.reduce(add, map(share, groups, rooms)) for groups in associations(scenario)),
        default=None,
    )


def assert_meets_constraints(scenario, result):
    for ue, server in enumerate(result.association):
        rate = secure_rate(scenario, ue, server, result.bandwidth_hz[ue], result.power_w[ue])
        assert scenario.payload_bits[ue] / rate <= scenario.deadline_s[ue]
        assert scenario.server_security[server] >= scenario.security[ue]
        assert 0 <= result.capacity[ue] <= min(scenario.events[ue], scenario.max_capacity)
    for server, bandwidth in enumerate(scenario.server_bandwidth_hz):
        here = result.association == server
        assert result.bandwidth_hz[here].sum() <= bandwidth
        assert result.capacity[here].sum() <= scenario.server_capacity[server] + 1e-9


def most_weight(scenario):
    """The most weight that any choice of UEs and servers fits into the bandwidth."""
    needed = np.where(scenario.server_capacity > 0, needed_bandwidth(scenario), np.inf)

    def best(ue, left):
        if ue == len(needed):
            return 0
        fitting = np.flatnonzero(needed[ue] <= left)
        served = (best(ue + 1, left - needed[ue, j] * (np.arange(len(left)) == j)) for j in fitting)
        return max([best(ue + 1, left), *(scenario.weight[ue] + rest for rest in served)])

    return best(0, scenario.server_bandwidth_hz)
