"""The check of a result against the paper's original constraints.

It shares no code with the solvers or the links: rates come from the paper's own formula, outages
from integrating over the fading, and detections from running the exit rule on the traces.
"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from fredi_jax._network.scenario import Scenario
from fredi_jax.solvers.results.result import Allocation, Plan

if TYPE_CHECKING:
    from fredi_jax._traces.traces import Traces

_SLACK = 1 + 1e-8
_EVENT_SLACK = 2e-6  # a capacity of 49.9999999 counts as 50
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
    """Each broken constraint, with the first UE or server that breaks it."""
    server, servers = result.association, len(scenario.server_names)
    if server.shape != scenario.events.shape or not np.isin(server, range(servers)).all():
        return ["one server for each UE"]

    def within(use: np.ndarray, limit: np.ndarray | float, slack: float = 0) -> np.ndarray:
        return (use >= 0) & (use <= limit * _SLACK + slack)

    links = scenario, server, result.bandwidth_hz, result.power_w
    by_ue = {
        "link bandwidth": within(result.bandwidth_hz, scenario.max_bandwidth_hz),
        "link power": within(result.power_w, scenario.max_power_w),
        "link capacity": within(result.capacity, scenario.max_capacity, _EVENT_SLACK),
        "demand": within(result.capacity, scenario.events),
        "security level": scenario.server_security[server] >= scenario.security,
        "deadline": within(link_delay(*links), scenario.deadline_s),
    }
    if scenario.max_outage is not None:
        by_ue["outage"] = within(link_outage(*links), scenario.max_outage)
    if isinstance(result, Plan):
        tpr, fpr, load, macs, saving = _replay(scenario, result)
        per_event_j = np.nan_to_num(scenario.joules_per_mac) * macs
        energy_j = scenario.events * (per_event_j + load * result.power_w * scenario.deadline_s)
        by_ue |= {
            "threshold order": ~(result.margin_low > result.margin_high),
            "offloaded load": within(load * scenario.events, result.capacity, _EVENT_SLACK),
            "energy": ~(energy_j > scenario.max_energy_j * _SLACK),
            "reported load": np.isclose(load * scenario.events, result.offloaded),
            "reported TPR": np.isclose(tpr, result.tpr),
            "reported FPR": np.isclose(fpr, result.fpr),
            "reported saving": np.isclose(saving, result.saving),
            "reported energy": np.isclose(energy_j, result.energy_j) | np.isnan(result.energy_j),
        }
    bandwidth, capacity = (
        np.bincount(server, use, servers) for use in (result.bandwidth_hz, result.capacity)
    )
    by_server = {
        "server bandwidth": within(bandwidth, scenario.server_bandwidth_hz),
        "server capacity": within(capacity, scenario.server_capacity, _EVENT_SLACK),
    }
    return [
        f"{constraint} of {names[holds.argmin()]!r}"
        for names, tests in ((scenario.ue_names, by_ue), (scenario.server_names, by_server))
        for constraint, holds in tests.items()
        if not holds.all()
    ]


def _replay(scenario: Scenario, plan: Plan) -> np.ndarray:
    """Rows of each UE's TPR, FPR, offloaded share, mean MACs and saving, at its prevalence.

    A UE without thresholds does nothing, and all five are 0.
    """
    rows, by_class = np.zeros((5, len(plan.ue_names))), functools.cache(_by_class)
    for ue, traces in enumerate(scenario.traces):
        if traces is None or not plan.margin_low[ue] <= plan.margin_high[ue]:
            continue
        margins = plan.margin_low[ue], plan.margin_high[ue]
        pair = margins if traces._form == "margins" else (plan.alpha_low[ue], plan.alpha_high[ue])
        (fpr, tpr), costs = by_class(traces, *pair)
        stated = scenario.prevalence[ue]
        share = traces.labels.mean() if np.isnan(stated) else stated
        load, macs = np.array([(fpr, tpr), costs]) @ [1 - share, share]
        rows[:, ue] = tpr, fpr, load, macs, 1 - macs / traces.full_macs
    return rows


def _by_class(traces: Traces, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """The share that is declared critical and the mean MACs, of normal and of critical events.

    The rule is written apart from `decide`, so that a fault there cannot pass its own check. One
    pass over all exits also keeps the check of thousands of UEs quick.
    """
    from fredi_jax._search.question.rule import (
        comparable,  # Stage A starts faster without the search
    )

    form, values = traces._form, traces._values
    low, high = comparable(np.array([low, high]), form == "margins", form, values.dtype)
    leaves = (values <= low) | (values >= high)
    leaves[:, -1] = True
    exits = leaves.argmax(axis=1)
    last = values[np.arange(len(values)), exits]
    critical = (last > low) & (last >= high)
    events = np.bincount(traces.labels, minlength=2)
    shares, costs = (
        np.bincount(traces.labels, of_events, 2) / events
        for of_events in (critical, traces.macs[exits])
    )
    return shares, costs


def verify(scenario: Scenario, result: Allocation) -> None:
    """Let no solution out that breaks a constraint."""
    if result.solved and (broken := violations(scenario, result)):
        raise RuntimeError(f"The solver's answer breaks: {'; '.join(broken)}. Please report this.")
