"""A network of UEs and edge servers, as arrays. It knows no solver."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.sheets import naming
from fredi_jax._base.text import counted
from fredi_jax._network import moving
from fredi_jax._network.channel import Gains, checked_channel
from fredi_jax._network.fields import (
    AMOUNT,
    COUNT,
    DEFAULTS,
    GAIN,
    LEVEL,
    LIMIT,
    NOISE,
    POSITIVE,
    SHARE,
    Roster,
    as_floats,
    check_size,
    checked,
    named_axis,
)
from fredi_jax._network.places import Places
from fredi_jax._network.sources import as_sources, open_source

if TYPE_CHECKING:
    from jaxtyping import ArrayLike, Float

    from fredi_jax._traces.traces import Traces

    Numbers = ArrayLike | Sequence[Any]

# The arguments whose first axis, where they have one, is the UEs.
_OF_UES = (
    *("ue_names", "traces", "events", "weight", "security", "payload_bits", "deadline_s"),
    *("gain_db", "eavesdropper_gain_db", "noise_dbm_per_hz", "eavesdropper_noise_dbm_per_hz"),
    *("prevalence", "joules_per_mac", "max_energy_j", "latitude", "longitude", "position_m"),
)


class Scenario:
    """UEs, edge servers and the channels between them.

    Arguments are JAX arrays, NumPy arrays or lists; one number stands for all UEs or servers. Each
    is kept, checked and read-only, as the attribute of the same name.

    Args:
        gain_db: [ue, server]. -inf puts a server out of reach. With a `channel`, NaN or None leaves
            a gain to it, and the attribute holds all gains.
        eavesdropper_gain_db: [ue], likewise. -inf means that nobody listens.
        server_bandwidth_hz: [server].
        server_capacity: [server], in events a period.
        server_security: [server]. A server takes UEs of its level and below.
        events: [ue], events in a period: by default the length of the UE's traces, or else 100.
        weight: [ue], its weight ρ in the objective.
        security: [ue], the level that it needs of a server.
        payload_bits: [ue], the size of one offload.
        deadline_s: [ue], the time that one offload may take.
        noise_dbm_per_hz: one number, [ue] or [ue, server].
        eavesdropper_noise_dbm_per_hz: [ue]. By default `noise_dbm_per_hz`, if that is one number.
        max_bandwidth_hz: the most bandwidth of one link.
        max_power_w: the most power of one link.
        max_capacity: the most events a period that one UE gets of a server.
        ue_names: [ue], by default ue-1, ue-2 …
        server_names: [server], by default server-1, server-2 …
        traces: a batch, a list with `Traces` or a file name for each UE, or one for all.
        max_outage: the highest probability that a link misses its deadline under Rayleigh fading.
        prevalence: [ue], the share of events that are critical. None or NaN is the traces' share.
        joules_per_mac: [ue], the cost of computing. None or NaN is no cost.
        max_energy_j: [ue], the most that computing and sending may take in an average period.
            None or NaN is no limit.
        latitude: [ue], in degrees.
        longitude: [ue], in degrees.
        position_m: [ue, 2], places in a plane, in place of latitude and longitude.
        server_latitude: [server].
        server_longitude: [server].
        server_position_m: [server, 2].
        eavesdropper_latitude: [eavesdropper], for those at known places.
        eavesdropper_longitude: [eavesdropper].
        eavesdropper_position_m: [eavesdropper, 2].
        channel: a dict with any of `gain_db_at_1m`, `path_loss_exponent` and
            `eavesdropper_distance_m`, which turns places into the gains that are not given.

    Examples:
        >>> scenario = Scenario(
        ...     position_m=[[100, 0]], server_position_m=[[0, 0], [110, 0]], channel={},
        ...     server_bandwidth_hz=20e6, server_capacity=[120, 60],
        ... )
        >>> scenario.ue_names, scenario.gain_db.tolist()
        (('ue-1',), [[-110.0, -70.0]])
    """

    def __init__(
        self,
        *,
        gain_db: Numbers | None = None,
        eavesdropper_gain_db: Numbers | None = None,
        server_bandwidth_hz: Numbers,
        server_capacity: Numbers,
        server_security: Numbers = DEFAULTS["security"],
        events: Numbers | None = None,
        weight: Numbers = DEFAULTS["weight"],
        security: Numbers = DEFAULTS["security"],
        payload_bits: Numbers = DEFAULTS["payload_bits"],
        deadline_s: Numbers = DEFAULTS["deadline_s"],
        noise_dbm_per_hz: Numbers = DEFAULTS["noise_dbm_per_hz"],
        eavesdropper_noise_dbm_per_hz: Numbers | None = None,
        max_bandwidth_hz: float = DEFAULTS["max_bandwidth_hz"],
        max_power_w: float = DEFAULTS["max_power_w"],
        max_capacity: float = DEFAULTS["max_capacity"],
        ue_names: Sequence[str | None] | None = None,
        server_names: Sequence[str | None] | None = None,
        traces: Any = None,
        max_outage: float | None = None,
        prevalence: Numbers | None = None,
        joules_per_mac: Numbers | None = None,
        max_energy_j: Numbers | None = None,
        latitude: Numbers | None = None,
        longitude: Numbers | None = None,
        position_m: Numbers | None = None,
        server_latitude: Numbers | None = None,
        server_longitude: Numbers | None = None,
        server_position_m: Numbers | None = None,
        eavesdropper_latitude: Numbers | None = None,
        eavesdropper_longitude: Numbers | None = None,
        eavesdropper_position_m: Numbers | None = None,
        channel: Mapping[str, float | None] | None = None,
    ) -> None:
        at_ues = latitude, longitude, position_m
        at_servers = server_latitude, server_longitude, server_position_m
        listening = eavesdropper_latitude, eavesdropper_longitude, eavesdropper_position_m
        self.channel = checked_channel(channel)
        shape = _shape(gain_db, self.channel, _count(*at_ues), _count(*at_servers))
        ues = named_axis("UE", ue_names, shape[0])
        servers = named_axis("server", server_names, shape[1])
        eavesdroppers = Roster("eavesdropper", tuple(map(str, range(1, _count(*listening) + 1))))
        self.ue_names, self.server_names = ues.names, servers.names

        self.server_bandwidth_hz = checked("bandwidth_hz", server_bandwidth_hz, AMOUNT, servers)
        self.server_capacity = checked("capacity", server_capacity, AMOUNT, servers)
        self.server_security = checked("security", server_security, LEVEL, servers)
        self.max_bandwidth_hz = float(checked("The bandwidth_hz limit", max_bandwidth_hz, POSITIVE))
        self.max_power_w = float(checked("The power_w limit", max_power_w, POSITIVE))
        self.max_capacity = float(checked("The capacity limit", max_capacity, POSITIVE))
        self.max_outage = (
            None if max_outage is None else float(checked("The outage limit", max_outage, SHARE))
        )

        rule = GAIN if channel is None else GAIN.or_missing()
        self._gains = gains = Gains(
            checked("gain_db", gain_db, rule, ues, servers),
            checked("eavesdropper_gain_db", eavesdropper_gain_db, rule, ues),
            self.channel,
            Places.checked(ues, *at_ues),
            Places.checked(servers, *at_servers),
            Places.checked(eavesdroppers, *listening),
        )
        gains.check(ues, servers, eavesdroppers)
        self.latitude, self.longitude, self.position_m = gains.ues.fields()
        self.server_latitude, self.server_longitude, self.server_position_m = gains.servers.fields()
        self.eavesdropper_latitude, self.eavesdropper_longitude, self.eavesdropper_position_m = (
            gains.eavesdroppers.fields()
        )
        self.eavesdropper_gain_db = gains.to_eavesdroppers[:, 0]
        self.eavesdropper_gain_db.flags.writeable = False

        self.noise_dbm_per_hz = checked("noise_dbm_per_hz", noise_dbm_per_hz, NOISE, ues, servers)
        noise, leak_noise = _compact(self.noise_dbm_per_hz), eavesdropper_noise_dbm_per_hz
        if leak_noise is None:
            leak_noise = DEFAULTS["noise_dbm_per_hz"] if np.ptp(noise) else noise.flat[0]
        self.eavesdropper_noise_dbm_per_hz = checked(
            "eavesdropper_noise_dbm_per_hz", leak_noise, NOISE, ues
        )

        self.weight = checked("weight", weight, POSITIVE, ues)
        self.security = checked("security", security, LEVEL, ues)
        self.payload_bits = checked("payload_bits", payload_bits, POSITIVE, ues)
        self.deadline_s = checked("deadline_s", deadline_s, POSITIVE, ues)
        self.prevalence = checked("prevalence", prevalence, SHARE.or_missing(), ues)
        self.joules_per_mac = checked("joules_per_mac", joules_per_mac, AMOUNT.or_missing(), ues)
        self.max_energy_j = checked("max_energy_j", max_energy_j, LIMIT.or_missing(), ues)
        self._sources = as_sources(traces, shape[0])
        self.events = checked("events", self._fill_events(events), COUNT, ues).astype(np.int64)
        self.events.flags.writeable = False

        self._drawn: moving.Drawn | None = None
        # The arguments whose attributes hold more than was given.
        self._given: dict[str, Any] = {
            "gain_db": None if gain_db is None else gains.given_db,
            "eavesdropper_gain_db": gains.given_leak_db,
            "noise_dbm_per_hz": noise,
            "traces": self._sources,
        }
        if eavesdropper_noise_dbm_per_hz is None:
            self._given["eavesdropper_noise_dbm_per_hz"] = None

    def _fill_events(self, events: Any) -> Any:
        if events is None:
            events = [None] * len(self._sources)
        if not isinstance(events, Sequence) or len(events) != len(self._sources):
            return events
        return [
            given
            if given is not None
            else (DEFAULTS["events"] if source is None else open_source(source, name).events)
            for given, source, name in zip(events, self._sources, self.ue_names, strict=True)
        ]

    @cached_property
    def gain_db(self) -> Float[np.ndarray, "ue server"]:
        """The gain of every pair. Where it comes from places, it is computed on first use."""
        if self.channel is None:
            return self._gains.given_db
        gains = np.vstack([self._gains.to_servers(*block) for block in self._gains.blocks()])
        gains.flags.writeable = False
        return gains

    @property
    def traces(self) -> tuple[Traces | None, ...]:
        """Each UE's traces, or None. Files are read on first use."""
        return tuple(
            None if source is None else open_source(source, name)
            for source, name in zip(self._sources, self.ue_names, strict=True)
        )

    def replace(self, **changes: Any) -> Scenario:
        """A copy with other values for some of the constructor's arguments.

        In a drawn network, the gains follow new places and a new `channel`, and each link keeps its
        fading. Elsewhere a gain that was given stays, and a warning says so.

        Args:
            **changes: the arguments to replace. A `channel` replaces the whole of the old one.

        Returns:
            The new scenario, checked like any other.

        Examples:
            >>> from fredi_jax import draw_scenario
            >>> drawn = draw_scenario(4, traces=None)
            >>> open_air = drawn.replace(channel={"path_loss_exponent": 3})
            >>> bool((open_air.gain_db > drawn.gain_db).all())
            True
        """
        arguments, drawn = self._arguments() | changes, self._drawn
        if drawn and changes.get("eavesdropper_position_m") is not None:
            arguments["channel"] = arguments["channel"] or {}
        new = Scenario(**arguments)
        if changes.keys() & moving.GEOMETRY:
            moving.warn_of_lost_eavesdropper(self.channel, changes.get("channel"))
            if drawn and moving.is_planar(new._gains):
                new = Scenario(**(arguments | drawn.follow(self._gains, new._gains, changes)))
                drawn = dataclasses.replace(drawn, channel=new.channel)
            else:
                moving.warn_of_fixed_gains(self._gains, new._gains, changes)
                drawn = None
        new._drawn = drawn
        return new

    def _take(self, ues: Sequence[int] | np.ndarray) -> Scenario:
        """The UEs with these indices, and all servers."""
        arguments, changes = self._arguments(), dict[str, Any]()
        for key in _OF_UES:
            if isinstance(value := arguments[key], tuple):
                changes[key] = [value[ue] for ue in ues]
            elif np.ndim(value):
                changes[key] = value[np.asarray(ues)]
        part = Scenario(**(arguments | changes))
        part._drawn = self._drawn
        return part

    def _overridden(self, **options: Any) -> Scenario:
        """`replace` for the `options` that are not None."""
        changes = {key: value for key, value in options.items() if value is not None}
        return self.replace(**changes) if changes else self

    def _arguments(self) -> dict[str, Any]:
        keys = inspect.signature(Scenario).parameters.keys() - self._given.keys()
        return {key: getattr(self, key) for key in keys} | self._given

    @classmethod
    def load(cls, path: PathLike) -> Scenario:
        """Read a scenario file.

        Args:
            path: a .toml, .json or .yaml file. Paths of traces start from its folder.

        Returns:
            The scenario.
        """
        from fredi_jax._network.files.reading import read

        arguments, drawn = read(Path(path).expanduser())
        with naming(path):
            scenario = cls(**arguments)
        scenario._drawn = drawn if moving.is_planar(scenario._gains) else None
        return scenario

    def save(self, path: PathLike) -> None:
        """Write a scenario file. Traces with no file go in the folder PATH.traces.

        Args:
            path: a name that ends in .toml, .json or .yaml.
        """
        from fredi_jax._network.files.writing import write

        arguments = self._arguments()
        arguments["noise_dbm_per_hz"] = self.noise_dbm_per_hz
        arguments["eavesdropper_noise_dbm_per_hz"] = self.eavesdropper_noise_dbm_per_hz
        write(Path(path).expanduser(), arguments, self._drawn)

    def _repr_html_(self) -> str:
        from fredi_jax._base.display import html_table

        servers = {
            "server": self.server_names,
            "capacity": self.server_capacity.tolist(),
            "bandwidth (MHz)": (self.server_bandwidth_hz / 1e6).tolist(),
            "security": self.server_security.tolist(),
        }
        ues = counted(len(self.ue_names), "UE")
        return html_table(servers, f"Scenario: {ues} with {self.events.sum():,} events a period")

    def __repr__(self) -> str:
        return f"<Scenario: {len(self.ue_names)} UEs, {len(self.server_names)} servers>"


def _count(latitude: Any, longitude: Any, position_m: Any) -> int:
    """The number of places that these arguments give."""
    if position_m is not None and np.iterable(position_m):
        return len(list(position_m))
    given = (as_floats("A place", x).size for x in (latitude, longitude) if x is not None)
    return max(given, default=0)


def _shape(gain_db: Any, channel: object, ues: int, servers: int) -> tuple[int, ...]:
    """The numbers of UEs and servers, from the gains or else from the numbers of places."""
    if gain_db is None:
        if channel is None or not ues or not servers:
            raise InputError("Give gain_db, or a channel and the places of UEs and servers.")
        check_size(ues, servers)
        return ues, servers
    shape = gain_db.shape if hasattr(gain_db, "shape") else as_floats("gain_db", gain_db).shape
    if len(shape) != 2 or 0 in shape:
        raise InputError(
            f"gain_db has the shape {shape}. Give a row for each UE, a column for each server."
        )
    return shape


def _compact(table: np.ndarray) -> np.ndarray:
    """`table` without the trailing axes that it only repeats itself along."""
    while table.ndim and not table.strides[-1]:
        table = table[..., 0]
    return table
