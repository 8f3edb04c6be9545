"""Scenarios, associations, capacities and earlier plans, as users hand them in."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from fredi_jax._base.errors import InputError, suggestion
from fredi_jax._base.files import PathLike
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.common.demand import NOBODY
from fredi_jax.solvers.results import file
from fredi_jax.solvers.results.result import Allocation


def scenario_of(given: Any, **overrides: Any) -> Scenario:
    """The scenario, with those of the `overrides` that are not None."""
    if not isinstance(given, Scenario):
        raise InputError(
            f"scenario is a {type(given).__name__}. Give a Scenario; Scenario.load reads a file."
        )
    return given._overridden(**overrides)


def association_of(scenario: Scenario, given: Any) -> Int[np.ndarray, " ue"]:
    """Each UE's server, from indices or names. −1 or None refuses a UE."""
    names = scenario.server_names
    index = {name: server for server, name in enumerate(names)}

    def server(ue: str, entry: Any) -> int:
        if entry is None or (isinstance(entry, str) and entry in index):
            return index.get(entry, NOBODY)  # type: ignore[arg-type]
        if type(entry) in (int, float) and entry in range(NOBODY, len(names)):
            return int(entry)
        advice = f"Give an index from 0 to {len(names) - 1}, a name, or -1 to refuse the UE."
        if isinstance(entry, str):
            advice = suggestion(entry, names[:100])
        raise InputError(f"association: UE {ue!r} has {entry!r}, which is no server. {advice}")

    entries = _by_ue(scenario, "association", given)
    return np.array(list(map(server, scenario.ue_names, entries)), np.int64)


def capacity_of(scenario: Scenario, given: Any) -> Float[np.ndarray, " ue"]:
    """Each UE's events a period. One number stands for all."""
    if type(_plain(given)) in (int, float):
        given = [given] * len(scenario.ue_names)
    entries = _by_ue(scenario, "capacity", given)
    for ue, entry in zip(scenario.ue_names, entries, strict=True):
        if type(entry) not in (int, float) or not 0 <= entry < np.inf:
            raise InputError(
                f"capacity: UE {ue!r} has {entry!r}. Give its events a period, 0 or more, or "
                "leave all capacities out for equal shares."
            )
    return np.array(entries, float)


def _by_ue(scenario: Scenario, what: str, given: Any) -> list[Any]:
    """Plain Python values in the scenario's order, from a sequence or a mapping by name."""
    names = scenario.ue_names
    if isinstance(given, Mapping):
        known = set(names)
        if strangers := [name for name in given if name not in known]:
            raise InputError(
                f"{what}: the scenario has no UE {strangers[0]!r}. "
                + suggestion(strangers[0], names[:100])
            )
        if missing := [ue for ue, name in enumerate(names) if name not in given]:
            raise InputError(f"{what} lacks {listing('UE', names, missing)}. Name every UE.")
        given = [given[name] for name in names]
    entries = _plain(given)
    listed = isinstance(entries, list | tuple)
    if not listed or len(entries) != len(names):
        found = f"has {len(entries)} entries" if listed else f"is {given!r}"
        raise InputError(f"{what} {found}. Give one entry for each of the {len(names)} UEs.")
    return list(map(_plain, entries))


def _plain(value: Any) -> Any:
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def previous_servers(
    scenario: Scenario, previous: Allocation | PathLike | None
) -> dict[str, str | None] | None:
    """The name of each UE's server in an earlier result or its file, or None if it was refused."""
    if previous is None:
        return None
    if isinstance(previous, Allocation):
        place, servers = "previous", dict(zip(previous.ue_names, previous.servers, strict=True))
    elif isinstance(previous, str | os.PathLike):
        place, servers = str(previous), file.read_choices(previous)[0]
    else:
        raise InputError(f"previous is a {type(previous).__name__}. Give a plan, or its file.")
    if not servers:
        raise InputError(f"{place} has no solution to start from. Give an earlier plan that has.")
    if not isinstance(servers, dict) or not all(
        isinstance(x, str | None) for x in servers.values()
    ):
        raise InputError(f"{place} does not name its UEs and servers. Give a saved plan.")
    if servers.keys().isdisjoint(scenario.ue_names):
        raise InputError(
            f"{place} has none of the scenario's UEs, which are matched by name. Give a plan of "
            "this network."
        )
    return servers
