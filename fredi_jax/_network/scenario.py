"""A network of UEs and edge servers, as arrays. It knows no solver."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._network.fields import (
    AMOUNT,
    COUNT,
    GAIN,
    LEVEL,
    NOISE,
    POSITIVE,
    as_floats,
    checked,
    named_axis,
)
from fredi_jax._network.files import scenario_file
from fredi_jax._network.files.schema import DEFAULTS
from fredi_jax._network.sources import as_sources, open_source
from fredi_jax._traces.traces import Traces

Numbers = ArrayLike | Sequence[Any]


class Scenario:
    """UEs, edge servers and the channels between them.

    Arguments are JAX arrays, NumPy arrays or lists; one number stands for all UEs or servers. Each
    is kept, checked and read-only, as the attribute of the same name.

    Args:
        gain_db: [ue, server]. -inf puts a server out of reach.
        eavesdropper_gain_db: [ue]. -inf means that nobody listens.
        server_bandwidth_hz, server_capacity, server_security: [server]. Capacity is in events a
            period, and a server takes UEs of its security level and below.
        events: [ue], events in a period: by default the length of the UE's traces, or else 100.
        weight, security, payload_bits, deadline_s: [ue].
        noise_dbm_per_hz: one number, [ue] or [ue, server].
        eavesdropper_noise_dbm_per_hz: [ue]. By default `noise_dbm_per_hz`, if that is one number.
        max_bandwidth_hz, max_power_w, max_capacity: the limits of one link.
        traces: a batch, a list with `Traces` or a file name for each UE, or one for all.

    >>> scenario = Scenario(gain_db=[[-92.5, -101.0]], eavesdropper_gain_db=-118,
    ...                     server_bandwidth_hz=20e6, server_capacity=[120, 60])
    >>> scenario.ue_names, scenario.events.tolist()
    (('ue-1',), [100])
    """

    def __init__(
        self,
        *,
        gain_db: Numbers,
        eavesdropper_gain_db: Numbers,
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
    ) -> None:
        shape = as_floats("gain_db", gain_db).shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(
                f"gain_db has the shape {shape}. Give a row for each UE, a column for each server."
            )
        ues = named_axis("UE", ue_names, shape[0])
        servers = named_axis("server", server_names, shape[1])
        self.ue_names, self.server_names = ues.names, servers.names

        self.server_bandwidth_hz = checked("bandwidth_hz", server_bandwidth_hz, AMOUNT, servers)
        self.server_capacity = checked("capacity", server_capacity, AMOUNT, servers)
        self.server_security = checked("security", server_security, LEVEL, servers)
        self.max_bandwidth_hz = float(checked("The bandwidth_hz limit", max_bandwidth_hz, POSITIVE))
        self.max_power_w = float(checked("The power_w limit", max_power_w, POSITIVE))
        self.max_capacity = float(checked("The capacity limit", max_capacity, POSITIVE))

        self.gain_db = checked("gain_db", gain_db, GAIN, ues, servers)
        self.eavesdropper_gain_db = checked("eavesdropper_gain_db", eavesdropper_gain_db, GAIN, ues)
        self.noise_dbm_per_hz = checked("noise_dbm_per_hz", noise_dbm_per_hz, NOISE, ues, servers)
        self._eavesdropper_noise = eavesdropper_noise_dbm_per_hz
        if eavesdropper_noise_dbm_per_hz is None:
            shared = np.ptp(self.noise_dbm_per_hz) == 0
            eavesdropper_noise_dbm_per_hz = (
                self.noise_dbm_per_hz[0, 0] if shared else DEFAULTS["noise_dbm_per_hz"]
            )
        self.eavesdropper_noise_dbm_per_hz = checked(
            "eavesdropper_noise_dbm_per_hz", eavesdropper_noise_dbm_per_hz, NOISE, ues
        )

        self.weight = checked("weight", weight, POSITIVE, ues)
        self.security = checked("security", security, LEVEL, ues)
        self.payload_bits = checked("payload_bits", payload_bits, POSITIVE, ues)
        self.deadline_s = checked("deadline_s", deadline_s, POSITIVE, ues)
        self._sources = as_sources(traces, shape[0])
        self.events = checked("events", self._fill_events(events), COUNT, ues).astype(np.int64)
        self.events.flags.writeable = False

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

    @property
    def traces(self) -> tuple[Traces | None, ...]:
        """Each UE's traces, or None. Files are read on first use."""
        return tuple(
            None if source is None else open_source(source, name)
            for source, name in zip(self._sources, self.ue_names, strict=True)
        )

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other values for some of the constructor's arguments."""
        kept: dict[str, Any] = {
            "traces": self._sources,
            "eavesdropper_noise_dbm_per_hz": self._eavesdropper_noise,
        }
        for key in inspect.signature(Scenario).parameters.keys() - kept.keys():
            kept[key] = getattr(self, key)
        return Scenario(**(kept | changes))

    @classmethod
    def load(cls, path: PathLike) -> "Scenario":
        """Read a .toml, .json or .yaml file."""
        arguments = scenario_file.read(Path(path))
        try:
            return cls(**arguments)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def save(self, path: PathLike) -> None:
        """Write a .toml, .json or .yaml file. Traces with no file go in the folder PATH.traces."""
        scenario_file.write(Path(path), self, self._sources)

    def __repr__(self) -> str:
        return f"<Scenario: {len(self.ue_names)} UEs, {len(self.server_names)} servers>"
