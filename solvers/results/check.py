"""The check of a result against the paper's original constraints.

It trusts no figure of the solvers, the links or the threshold search. Rates come from the paper's
own formula, outages from integrating over the fading, and detections from running the exit rule on
the traces. From the search it takes only definitions: of the limits, of the grid, and of how a
threshold is rounded. A result's `delay_s` is the one computed here.
"""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._network.fields import listing
from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.results.result import Allocation, Plan
from fredi_jax.solvers.results.violations import EVENTS, SLACK, broken, exceeded, of_totals

if TYPE_CHECKING:
    from fredi_jax._traces.traces import Traces

# Nodes of the trapezoid rule in the logarithm of the server's fading; they give 12 digits.
_STEP = 0.2
_NODES = np.exp(np.arange(-30, 4, _STEP))


def link_delay(
    scenario: Scenario, association: np.ndarray, bandwidth_hz: np.ndarray, power_w: np.ndarray
) -> np.ndarray:
    """Each UE's seconds for one event, at the mean gains."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        heard, leaked = _snr(scenario, association, bandwidth_hz, power_w)
        rate = bandwidth_hz * (np.log1p(heard) - np.log1p(leaked.max(0))) / np.log(2)
        return scenario.payload_bits / np.maximum(rate, 0)


def link_outage(
    scenario: Scenario, association: np.ndarray, bandwidth_hz: np.ndarray, power_w: np.ndarray
) -> np.ndarray:
    """Each UE's probability of missing its deadline under Rayleigh fading."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        nats_per_hz = np.log(2) * scenario.payload_bits / scenario.deadline_s / bandwidth_hz
        return _outage(*_snr(scenario, association, bandwidth_hz, power_w), nats_per_hz)


def _snr(
    scenario: Scenario, association: np.ndarray, bandwidth_hz: np.ndarray, power_w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean SNR of each UE at its server, and a row of them for each eavesdropper."""

    def snr(gain_db: np.ndarray, noise_dbm_per_hz: np.ndarray) -> np.ndarray:
        noise_w = 10 ** ((noise_dbm_per_hz - 30) / 10) * bandwidth_hz
        return 10 ** (gain_db / 10) * power_w / noise_w

    link = np.arange(len(association)), association
    return (
        snr(scenario._gains.to_servers(*link), scenario.noise_dbm_per_hz[link]),
        snr(scenario._gains.to_eavesdroppers.T, scenario.eavesdropper_noise_dbm_per_hz),
    )


def _outage(heard: np.ndarray, leaked: np.ndarray, nats_per_hz: np.ndarray) -> np.ndarray:
    """P(ln(1 + SNR) − ln(1 + the best eavesdropper's SNR) < `nats_per_hz`), by integration.

    The link is late if the server's fading is too deep even for no eavesdropper. Otherwise its
    fading exceeds that level by an exponential `spare`, and it is late if some eavesdropper's SNR
    is above what the spare makes up for.
    """
    too_deep = -np.expm1(-np.expm1(nats_per_hz) / heard)
    threats = leaked * np.exp(nats_per_hz) / heard
    spare = _NODES[:, None] / (1 + 1 / threats.max(0))
    all_deaf = sum(np.log1p(-np.exp(-spare / threat)) for threat in threats)
    overheard = _STEP * np.nansum(spare * np.exp(-spare) * -np.expm1(all_deaf), axis=0)
    return np.minimum(too_deep + (1 - too_deep) * overheard, 1)


def violations(scenario: Scenario, result: Allocation) -> list[str]:
    """A sentence for each broken constraint, at each UE or server that breaks it."""
    server, servers = result.association, len(scenario.server_names)
    if server.shape != scenario.events.shape or ((server < -1) | (server >= servers)).any():
        return ["one server for each UE"]
    found = of_totals(result, scenario) + _of_links(scenario, result)
    if isinstance(result, Plan):
        found += _of_thresholds(scenario, result)
    own = objective_of(scenario, result)
    if not math.isclose(own, result.objective, rel_tol=1e-7, abs_tol=1e-7):
        found.append(f"reported objective: {result.objective:.6g}, but it is {own:.6g}")
    return found


def _of_links(scenario: Scenario, result: Allocation) -> list[str]:
    names, server, refused = scenario.ue_names, result.association, ~result.served
    links = scenario, server, result.bandwidth_hz, result.power_w
    level, delay_s = scenario.server_security[server], link_delay(*links)
    dead = ~refused & ~np.isfinite(delay_s)
    silent = refused | dead
    found = [
        *exceeded("link bandwidth", names, result.bandwidth_hz, scenario.max_bandwidth_hz, "Hz"),
        *exceeded("link power", names, result.power_w, scenario.max_power_w, "W"),
        *exceeded("link capacity", names, result.capacity, scenario.max_capacity, EVENTS),
        *broken(
            "security level",
            names,
            refused | (level >= scenario.security),
            lambda ue: f"it needs {scenario.security[ue]:g}, and its server has {level[ue]:g}",
        ),
        *broken(
            "deadline",
            names,
            ~dead,
            lambda ue: f"no secure link to {scenario.server_names[server[ue]]!r} meets it",
        ),
        *exceeded("deadline", names, np.where(silent, 0, delay_s), scenario.deadline_s, "s"),
    ]
    if (most := scenario.max_outage) is not None:
        found += exceeded("outage", names, np.where(silent, 0, link_outage(*links)), most)
    return found


def traces_of(scenario: Scenario) -> list[Traces]:
    """Each UE's traces, without which a plan can be neither made nor checked."""
    traces = scenario.traces
    if without := [ue for ue, own in enumerate(traces) if own is None]:
        raise InputError(
            f"A plan needs traces for every UE. Add `traces` to "
            f'{listing("UE", scenario.ue_names, without)}: a file, or "mobilenet_v2".'
        )
    return [own for own in traces if own is not None]


def conditions_of(scenario: Scenario) -> dict[str, np.ndarray]:
    """The arguments of a threshold search that differ from UE to UE."""
    return {
        "period": scenario.events,
        "prevalence": scenario.prevalence,
        "joules_per_mac": scenario.joules_per_mac,
        # A link sends at full power, and never past the deadline, whichever server it reaches.
        "joules_per_offload": scenario.max_power_w * scenario.deadline_s,
        "max_energy_j": scenario.max_energy_j,
    }


def _of_thresholds(scenario: Scenario, plan: Plan) -> list[str]:
    from scipy.special import expit  # Stage A starts faster without it

    names, traces = scenario.ue_names, traces_of(scenario)
    tpr, fpr, load, macs, saving, f1 = _replay(scenario, plan, traces)
    per_event_j = np.nan_to_num(scenario.joules_per_mac) * macs
    energy_j = scenario.events * (per_event_j + load * plan.power_w * scenario.deadline_s)
    alphas, margins = [plan.alpha_low, plan.alpha_high], [plan.margin_low, plan.margin_high]
    found = [
        *broken(
            "threshold order",
            names,
            ~(plan.margin_low > plan.margin_high) & (np.isnan(margins[0]) == np.isnan(margins[1])),
            lambda _: "the lower threshold must not exceed the upper",
        ),
        *broken(
            "threshold form",
            names,
            np.isclose(expit(margins), alphas, 1e-9, 1e-15, equal_nan=True).all(0),
            lambda _: "its thresholds as probabilities and as margins differ",
        ),
        *exceeded("offloaded load", names, load * scenario.events, plan.capacity, EVENTS),
        *exceeded("energy", names, energy_j, np.nan_to_num(scenario.max_energy_j, nan=np.inf), "J"),
        *_of_limits(scenario, plan, traces, tpr=tpr, fpr=fpr, load=load, macs=macs),
    ]
    for what, own, told in (
        ("load", load * scenario.events, plan.offloaded),
        ("TPR", tpr, plan.tpr),
        ("FPR", fpr, plan.fpr),
        ("F1", f1, plan.f1),
        ("saving", saving, plan.saving),
        ("energy", energy_j, np.where(np.isnan(plan.energy_j), energy_j, plan.energy_j)),
    ):
        words = functools.partial(_mismatch, told, own)
        found += broken(f"reported {what}", names, np.isclose(own, told), words)
    return found


def _mismatch(told: np.ndarray, own: np.ndarray, ue: int) -> str:
    return f"{told[ue]:.6g}, but it is {own[ue]:.6g}"


def _of_limits(
    scenario: Scenario, plan: Plan, traces: list[Traces], **rates: np.ndarray
) -> list[str]:
    """The limits and the grid that the plan records. A UE without thresholds promises nothing."""
    from fredi_jax._search.question.conditions import Conditions
    from fredi_jax._search.question.grid import Grid
    from fredi_jax._search.question.limits import Limits

    names, idle, found = scenario.ue_names, np.isnan(plan.margin_low), []
    limits = Limits.checked(**plan.limits or {})
    own = Conditions.checked(scenario.events, **conditions_of(scenario))

    def unmet(name: str, ue: int) -> str:
        measured = ", ".join(f"{key} {rate[ue]:.4g}" for key, rate in rates.items())
        return f"its thresholds do not keep {limits.words(own.of(ue))[name]} ({measured})"

    kept = limits.kept(own, np.array([each.full_macs for each in traces]), **rates)
    for name in limits.values:  # energy is checked apart, at the plan's own power
        found += broken(name, names, kept[name] | idle, functools.partial(unmet, name))
    if limits.max_overflow is not None:
        overflow = overflow_of(scenario, plan, rates["load"])
        found += exceeded("max_overflow", names, overflow / SLACK, limits.max_overflow + 1e-15)
    if plan.grid is not None:
        grid = Grid.from_json(plan.grid)
        has, rows = functools.cache(grid.has), grid.rows(len(names)).tolist()
        pairs = zip(plan.alpha_low.tolist(), plan.alpha_high.tolist(), rows, strict=True)
        on_grid = np.array([has(low, row) and has(high, row) for low, high, row in pairs])
        found += broken(
            "grid", names, on_grid | idle, lambda _: f"a threshold is not on {grid.words}"
        )
    return found


def overflow_of(scenario: Scenario, plan: Plan, load: np.ndarray) -> np.ndarray:
    """How often each UE's period exceeds its capacity. For sequences it is the plan's figure."""
    from scipy.special import bdtrc

    most = np.floor(np.clip(plan.capacity + 1e-6, 0, scenario.events))
    independent = [own.sequences is None for own in traces_of(scenario)]
    return np.where(independent, bdtrc(most, scenario.events, load.clip(0, 1)), plan.overflow)


def objective_of(scenario: Scenario, result: Allocation) -> float:
    """The objective of the UEs that are served, from their capacities or reported utilities."""
    utility = result.utility if isinstance(result, Plan) else result.capacity / scenario.events
    utility, alpha = utility[result.served], getattr(result, "fairness", 1)
    if alpha is None:
        return float(utility.sum())
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        worth = np.log(utility) if alpha == 1 else utility ** (1 - alpha) / (1 - alpha)
        return float(scenario.weight[result.served] @ worth)


def _replay(scenario: Scenario, plan: Plan, traces: list[Traces]) -> np.ndarray:
    """Rows of each UE's TPR, FPR, offloaded share, mean MACs, saving and F1, at its prevalence.

    A UE without thresholds does nothing, and all are 0.
    """
    screening, by_class = plan.margin_low <= plan.margin_high, functools.cache(_by_class)
    margins = np.where(screening, [plan.margin_low, plan.margin_high], 0).T.tolist()
    alphas = np.where(screening, [plan.alpha_low, plan.alpha_high], 0).T.tolist()
    sums = [
        by_class(own, *(margins if own._form == "margins" else alphas)[ue])
        for ue, own in enumerate(traces)
    ]
    events, offloaded, spent = np.transpose(sums, (1, 2, 0))  # each is [class, ue]
    share = np.where(np.isnan(scenario.prevalence), events[1] / events.sum(0), scenario.prevalence)
    fpr, tpr = offloaded / events
    load, macs = (np.array([offloaded, spent]) / events * [1 - share, share]).sum(1)
    saving = 1 - macs / [own.full_macs for own in traces]
    return np.where(screening, [tpr, fpr, load, macs, saving, 2 * share * tpr / (share + load)], 0)


def _by_class(traces: Traces, low: float, high: float) -> list[np.ndarray]:
    """Of the normal and the critical events: their count, those declared critical, and their MACs.

    The rule is written apart from `decide`, so that a fault there cannot pass its own check. One
    pass over all exits also keeps the check of thousands of UEs quick.
    """
    from fredi_jax._search.question.rule import comparable  # Stage A starts faster without it

    form, values = traces._form, traces._values
    low, high = comparable(np.array([low, high]), form == "margins", form, values.dtype)
    leaves = (values <= low) | (values >= high)
    leaves[:, -1] = True
    exits = leaves.argmax(axis=1)
    last = values[np.arange(len(values)), exits]
    critical = (last > low) & (last >= high)
    return [np.bincount(traces.labels, x, 2) for x in (None, critical, traces.macs[exits])]


def verify(scenario: Scenario, result: Allocation) -> None:
    """Let no solution out that breaks a constraint."""
    if result.solved and (found := violations(scenario, result)):
        raise RuntimeError(
            f"The solver's answer breaks: {'; '.join(found[:9])}. Please report this."
        )
