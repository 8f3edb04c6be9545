"""`check`: a saved or edited plan against its scenario."""

import dataclasses
import math
import os
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax._search.question.grid import Grid
from fredi_jax._search.question.limits import Limits
from fredi_jax.solvers import _fields, _given
from fredi_jax.solvers._score import judged, score, score_allocation
from fredi_jax.solvers.results import file
from fredi_jax.solvers.results.check import overflow_of
from fredi_jax.solvers.results.result import Allocation, Plan, opened, sealed
from fredi_jax.solvers.results.welfare import check_fairness

_EDITED = (
    "The plan was edited, and is checked as it stands. --rescore (rescore=True) chooses links and "
    "thresholds anew for its servers and capacities."
)


def check(
    scenario: Scenario, plan: Allocation | PathLike, *, rescore: bool = False, **options: Any
) -> Allocation | Plan:
    """Hold a plan, as it stands, to the constraints of a scenario and to its own limits.

    The checker recomputes every link, and runs the plan's thresholds on the traces. UEs and servers
    are matched by name.

    Args:
        scenario: the network.
        plan: a result, or its JSON file. A file with only `association`, or with only the `name`
            and `server` of its `ues`, is handed to `score`, with `capacity` if it has any.
        rescore: keep only the plan's servers and capacities, and choose its links and thresholds
            anew, as `score` does.
        **options: those of `score`. They replace the ones that the plan records.

    Returns:
        The plan with its `violations`, and the status "infeasible" if there are any or else
        "feasible". It is an `Allocation` if one was given, or if the scenario has no traces.

    Examples:
        >>> from fredi_jax import draw_scenario, solvers
        >>> scenario = draw_scenario(4, servers=2, traces=None)
        >>> allocation = solvers.allocate(scenario)
        >>> check(scenario.replace(server_capacity=[100, 80]), allocation).violations
        ("server capacity of 'server-2': 100 events a period, over the limit of 80",)
    """
    scenario = _given.scenario_of(scenario)
    if not isinstance(plan, Allocation | str | os.PathLike):
        raise InputError(f"plan is a {type(plan).__name__}. Give a plan or its file, or use score.")
    place = "The plan" if isinstance(plan, Allocation) else str(plan)
    given = plan if isinstance(plan, Allocation) else opened(plan)
    try:
        if given is None:
            assert not isinstance(plan, Allocation)
            return _anew(scenario, *file.read_choices(plan), options, any(scenario._sources))
        if not given.ue_names:
            raise InputError(f"its status is {given.status}, so it has no UEs to check.")
        unedited = given.checksum == file.checksum(given)
        given = _in_order(scenario, given)
    except InputError as error:
        named = str(error).startswith(place)
        raise error if named else InputError(f"{place}: {error}") from None
    options = _recorded(given, options) | options
    if rescore:
        return _anew(scenario, given.association, given.capacity, options, isinstance(given, Plan))
    return _as_it_stands(scenario, given, unedited, **options)


def _anew(
    scenario: Scenario, association: Any, capacity: Any, options: dict[str, Any], planned: bool
) -> Allocation:
    if planned:
        return score(scenario, association, capacity, **options)
    return score_allocation(_for_links(scenario, **options), association, capacity)


def _for_links(scenario: Scenario, outage: float | None = None, **others: Any) -> Scenario:
    if others:
        raise InputError(
            f"{next(iter(others))} concerns thresholds, and this allocation has none. Leave it "
            "out, or check a plan of a scenario with traces."
        )
    return scenario._overridden(max_outage=outage)


def _in_order(scenario: Scenario, given: Allocation) -> Allocation:
    """`given` with the scenario's servers, and its UEs in the scenario's order."""
    servers = dict(zip(given.ue_names, given.servers, strict=True))
    association = _given.association_of(scenario, servers)
    place = {name: ue for ue, name in enumerate(given.ue_names)}
    if len(place) < len(given.ue_names):
        twice = [ue for ue, name in enumerate(given.ue_names) if place[name] != ue]
        raise InputError(f"it lists {listing('UE', given.ue_names, twice)} twice. Keep one entry.")
    order = [place[name] for name in scenario.ue_names]
    changes: dict[str, Any] = file.taken(given, order) | {
        "association": association,
        "server_names": scenario.server_names,
        "server_bandwidth_hz": scenario.server_bandwidth_hz,
        "server_capacity": scenario.server_capacity,
    }
    if isinstance(given, Plan) and given.grid:
        changes["grid"] = Grid.from_json(given.grid).of(order).to_json()
    return dataclasses.replace(given, **changes)


def _recorded(given: Allocation, options: dict[str, Any]) -> dict[str, Any]:
    """The options that `given` was made with, as far as it records them."""
    recorded: dict[str, Any] = {"outage": given.max_outage}
    if isinstance(given, Plan):
        recorded |= given.limits or {"objective": given.metric, "confidence": given.confidence}
        recorded |= {"fairness": given.fairness, "simultaneous": given.simultaneous}
        recorded |= {"prevalence": given.stated_prevalence}
        if given.limits is None and np.isfinite(given.prevalence).all():
            recorded["prevalence"] = given.prevalence  # older files don't say where it came from
        if given.grid and not {"step", "grid"} & options.keys():
            recorded["grid"] = Grid.from_json(given.grid)
    return recorded


def _as_it_stands(
    scenario: Scenario, given: Allocation, unedited: bool, **options: Any
) -> Allocation:
    if isinstance(given, Plan):
        scenario = scenario._overridden(
            max_outage=options.pop("outage"), prevalence=options.pop("prevalence")
        )
        overflow = overflow_of(scenario, given, given.offloaded / scenario.events)
        overflow[np.isnan(given.overflow)] = np.nan  # the traces could not tell
        given = dataclasses.replace(_held_to(given, **options), overflow=overflow)
    else:
        scenario = _for_links(scenario, **options)
    # The bound, the notes and what binds were for the scenario of that time.
    chosen = given.association, given.bandwidth_hz, given.capacity, given.power_w
    given = dataclasses.replace(
        given,
        **_fields.resources(scenario, *chosen),
        limited_by=(),
        bound=math.nan,
        gap=math.nan,
        max_outage=scenario.max_outage,
        notes=() if unedited else (_EDITED,),
    )
    # A solver's own admission stands, also if a time limit cut it short.
    return sealed(judged(scenario, given, may_refuse=given.admit and given.solved and unedited))


def _held_to(plan: Plan, fairness: float | None, simultaneous: bool, **limits: Any) -> Plan:
    """`plan` as if it had been made under these options. It has no grid if they name none."""
    thresholds = {key: limits.pop(key) for key in ("step", "grid") if key in limits}
    chosen = Limits.checked(**limits)
    if (chosen.confidence, simultaneous) != (plan.confidence, plan.simultaneous):
        raise InputError(
            "A promise is made when the thresholds are chosen. Add --rescore (rescore=True)."
        )
    return dataclasses.replace(
        plan,
        metric=chosen.objective,
        fairness=None if fairness is None else check_fairness(fairness),
        limits=chosen.keywords(),
        grid=Grid.checked(**thresholds).to_json() if thresholds else None,
        promise=None,
        theorem_gap=math.nan,
        jain_envelope=None,
    )
