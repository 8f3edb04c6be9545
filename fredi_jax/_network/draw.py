"""Random networks in the paper's geometry or as a city, and event streams for their UEs."""

import logging
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._network.channel import path_gain_db
from fredi_jax._network.fields import COUNT, LEVEL, check_load, check_size, checked
from fredi_jax._network.links import feasible_links
from fredi_jax._network.moving import EAVESDROPPER_M, Drawn
from fredi_jax._network.reach import stranded
from fredi_jax._network.scenario import Scenario
from fredi_jax._traces.traces import Traces

EVENTS = 100

_SIDE_M = 70.0
_CITY_REACH = 4
_REDRAWS = 200
_NEARLY_HALF = 0.02

_log = logging.getLogger(__name__)


class Channels(NamedTuple):
    """Drawn UEs, as arguments of `Scenario`."""

    gain_db: Float[np.ndarray, "ue server"]
    eavesdropper_gain_db: Float[np.ndarray, " ue"]
    position_m: Float[np.ndarray, "ue 2"]


class Geometry(NamedTuple):
    """The servers' places, and a function that draws a number of UEs among them."""

    server_position_m: Float[np.ndarray, "server 2"]
    channels: Callable[[int], Channels]
    drawn: Drawn


def _gain_db(offset: Complex[np.ndarray, "..."], random: np.random.Generator) -> np.ndarray:
    """The default path loss, and Rayleigh fading. Places are complex numbers here, in metres."""
    return path_gain_db(np.abs(offset)) + 10 * np.log10(random.exponential(size=offset.shape))


def _positions(places: Complex[np.ndarray, " place"]) -> Float[np.ndarray, "place 2"]:
    return np.column_stack([places.real, places.imag]).round(3)


def polygon(servers: int, random: np.random.Generator) -> Geometry:
    """Servers at the corners of a regular polygon, UEs uniform inside, and one eavesdropper.

    Every polygon has the circle of the paper's triangle; one or two servers use that triangle.
    """
    sides = max(servers, 3)
    corners = _SIDE_M / math.sqrt(3) * np.exp(2j * np.pi * np.arange(sides) / sides)
    eavesdropper = EAVESDROPPER_M * np.exp(2j * np.pi * random.random())

    def channels(ues: int) -> Channels:
        sector, along = random.integers(sides, size=ues), random.random(ues)
        edge = (1 - along) * corners[sector] + along * corners[sector - 1]
        places = np.sqrt(random.random(ues)) * edge
        offsets = places[:, None] - corners[:servers]
        gains, leaks = _gain_db(offsets, random), _gain_db(places - eavesdropper, random)
        return Channels(gains, leaks, _positions(places))

    drawn = Drawn(eavesdropper_position_m=tuple(_positions(np.array([eavesdropper]))[0].tolist()))
    return Geometry(_positions(corners[:servers]), channels, drawn)


def city(servers: int, random: np.random.Generator) -> Geometry:
    """Servers on a lattice of the paper's triangles. A UE is near a random one, reaches the
    nearest four, and has an eavesdropper of its own."""
    row, column = np.divmod(np.arange(servers), math.ceil(math.sqrt(servers)))
    sites = _SIDE_M * (column + row % 2 / 2 + 1j * row * math.sqrt(3) / 2)

    def channels(ues: int) -> Channels:
        spread = np.sqrt(random.random(ues)) * np.exp(2j * np.pi * random.random(ues))
        places = random.choice(sites, ues) + spread * _SIDE_M / math.sqrt(3)
        offsets = places[:, None] - sites
        nearest = np.arange(ues)[:, None], np.argsort(np.abs(offsets))[:, :_CITY_REACH]
        gains = np.full(offsets.shape, -np.inf)
        gains[nearest] = _gain_db(offsets[nearest], random)
        leaks = _gain_db(np.full(ues, EAVESDROPPER_M + 0j), random)
        return Channels(gains, leaks, _positions(places))

    return Geometry(_positions(sites), channels, Drawn(reach=_CITY_REACH))


def draw_network(model: Geometry, ues: int, **settings: Any) -> Scenario:
    """A scenario with channels from `model`; `settings` are other arguments of `Scenario`."""
    drawn = model.channels(ues)._asdict()
    scenario = Scenario(server_position_m=model.server_position_m, **drawn, **settings)
    scenario._drawn = model.drawn
    return scenario


def redraw_stranded(scenario: Scenario, model: Geometry) -> tuple[Scenario, int]:
    """Draw each UE with no usable server again until it has one. Also counts those draws."""
    redraws = 0
    for _ in range(_REDRAWS):
        lost = stranded(scenario, feasible_links(scenario))
        if not len(lost):
            break
        changes = {key: getattr(scenario, key).copy() for key in Channels._fields}
        for key, drawn in model.channels(len(lost))._asdict().items():
            changes[key][lost] = drawn
        scenario = scenario.replace(**changes)
        redraws += len(lost)
    return scenario, redraws


def fills_a_stream(pool: Traces) -> bool:
    """Whether `pool` has enough events of both classes for a stream without repeats."""
    return bool(np.bincount(pool.labels.ravel()).min() >= EVENTS // 2)


def draw_streams(pool: Traces, ues: int, random: np.random.Generator) -> list[Traces]:
    """For each UE, 50 critical and 50 normal events of `pool`, dealt as from a shuffled pack.

    UEs share events only when the pack runs out, and a stream repeats them only if it must.
    """
    if pool.labels.ndim > 1:
        raise InputError("Event streams come from the traces of one UE, and these are a batch.")
    halves = [_deal(np.flatnonzero(pool.labels == label), ues, random) for label in (0, 1)]
    return [pool.take(np.sort(events)) for events in np.hstack(halves)]


def _deal(events: np.ndarray, ues: int, random: np.random.Generator) -> Int[np.ndarray, "ue half"]:
    half = EVENTS // 2
    hands = max(len(events) // half, 1)
    packs = [np.resize(random.permutation(events), (hands, half)) for _ in range(0, ues, hands)]
    return np.vstack(packs)[:ues]


_LAYOUTS = {"polygon": polygon, "city": city}


def draw_scenario(
    ues: int,
    *,
    servers: int = 3,
    seed: int = 0,
    layout: str = "polygon",
    load: float = 2.0,
    traces: Traces | PathLike | None = "mobilenet_v2",
    prevalence: float | None = None,
    server_bandwidth: float | None = None,
    server_capacity: float | None = None,
) -> Scenario:
    """Draw a network with Rayleigh fading. With the default bandwidth, it has a solution.

    To vary the UEs while the servers stay as they are, give `server_bandwidth` and
    `server_capacity`. `Scenario.replace` moves the UEs or changes the path loss afterwards.

    Args:
        ues: the number of UEs.
        servers: the number of servers. With `layout`, it alone decides their places.
        seed: the same seed draws the same network.
        layout: "polygon" is the paper's geometry. In a "city" each UE reaches four servers.
        load: the events of all UEs over the capacity of all servers.
        traces: the pool of each UE's 100 events, or None for a scenario without traces.
            Each UE gets 50 critical and 50 normal ones, whatever the pool's share.
        prevalence: the share of critical events that plans assume. By default it is that half.
        server_bandwidth: hertz of each server. By default 20 MHz for every three UEs, or more.
        server_capacity: events a period of each server. By default it follows from `load`.

    Returns:
        The scenario, with positions in metres.

    Examples:
        >>> scenario = draw_scenario(6, servers=2, server_capacity=80)
        >>> scenario.gain_db.shape, scenario.server_capacity.tolist()
        ((6, 2), [80.0, 80.0])
    """
    check_choice("layout", layout, _LAYOUTS)
    ues, servers = int(checked("ues", ues, COUNT)), int(checked("servers", servers, COUNT))
    check_size(ues, servers)
    check_load(load)
    random = np.random.default_rng(int(checked("seed", seed, LEVEL)))
    model = _LAYOUTS[layout](servers, random)
    capacity = EVENTS * ues / servers / load if server_capacity is None else server_capacity
    scenario = draw_network(
        model, ues, server_bandwidth_hz=0, server_capacity=capacity, prevalence=prevalence
    )
    scenario, _ = redraw_stranded(scenario, model)
    bandwidth = _ample_bandwidth(scenario) if server_bandwidth is None else server_bandwidth
    if traces is None:
        return scenario.replace(server_bandwidth_hz=bandwidth)
    pool = traces if isinstance(traces, Traces) else Traces.load(traces)
    if not fills_a_stream(pool):
        raise InputError("A UE's stream takes 50 critical and 50 normal events. Use longer traces.")
    if prevalence is None and abs(pool.labels.mean() - 0.5) > _NEARLY_HALF:
        _log.warning(
            "%.3g%% of the traces' events are critical, but each UE is dealt half critical and "
            "half normal ones, and plans will assume that. To keep the share, give a prevalence "
            "of %.3g.",
            100 * pool.labels.mean(),
            pool.labels.mean(),
        )
    return scenario.replace(server_bandwidth_hz=bandwidth, traces=draw_streams(pool, ues, random))


def _ample_bandwidth(scenario: Scenario) -> Float[np.ndarray, " server"]:
    """The paper's 20 MHz for every three UEs, or what holds the UEs that need a server least."""
    links, (ues, servers) = feasible_links(scenario), scenario.gain_db.shape
    by_need = np.lexsort((links.bandwidth_hz, links.ue))
    best = by_need[np.searchsorted(links.ue, np.arange(ues))]
    needed = np.bincount(links.server[best], links.bandwidth_hz[best], servers)
    return np.ceil(np.maximum(needed, 20e6 * max(1, ues / servers / 3)) / 1e6) * 1e6
