"""The check of a result against the paper's original constraints.

It shares no code with the solvers or the links: rates come from the paper's own formula, and
detections from running the exit rule on the traces.
"""

import numpy as np

from fredi_jax._network.scenario import Scenario
from fredi_jax._search.rule import decide
from fredi_jax._traces.traces import Traces
from fredi_jax.solvers.results.result import Allocation
from fredi_jax.solvers.results.result import Plan

_SLACK = 1 + 1e-8
_EVENT_SLACK = 2e-6  # a capacity of 49.9999999 counts as 50


def uplink_delay(
    scenario: Scenario, association: np.ndarray, bandwidth_hz: np.ndarray, power_w: np.ndarray
) -> np.ndarray:
    """Seconds that each UE's payload takes at the secrecy rate of its link."""

    def shannon(gain_db: np.ndarray, noise_dbm_per_hz: np.ndarray) -> np.ndarray:
        gain, noise_w = 10 ** (gain_db / 10), 10 ** ((noise_dbm_per_hz - 30) / 10) * bandwidth_hz
        return bandwidth_hz * np.log1p(gain * power_w / noise_w) / np.log(2)

    link = np.arange(len(association)), association
    with np.errstate(divide="ignore", invalid="ignore"):
        heard = shannon(scenario.gain_db[link], scenario.noise_dbm_per_hz[link])
        leaked = shannon(scenario.eavesdropper_gain_db, scenario.eavesdropper_noise_dbm_per_hz)
        return scenario.payload_bits / np.maximum(heard - leaked, 0)


def violations(scenario: Scenario, result: Allocation) -> list[str]:
    """Each broken constraint, with the first UE or server that breaks it."""
    server, servers = result.association, len(scenario.server_names)
    if server.shape != scenario.events.shape or not np.isin(server, range(servers)).all():
        return ["one server for each UE"]

    def within(use: np.ndarray, limit: np.ndarray | float, slack: float = 0) -> np.ndarray:
        return (use >= 0) & (use <= limit * _SLACK + slack)

    delay = uplink_delay(scenario, server, result.bandwidth_hz, result.power_w)
    by_ue = {
        "link bandwidth": within(result.bandwidth_hz, scenario.max_bandwidth_hz),
        "link power": within(result.power_w, scenario.max_power_w),
        "link capacity": within(result.capacity, scenario.max_capacity, _EVENT_SLACK),
        "demand": within(result.capacity, scenario.events),
        "security level": scenario.server_security[server] >= scenario.security,
        "deadline": within(delay, scenario.deadline_s),
    }
    if isinstance(result, Plan):
        load, tpr = _replay(scenario, result)
        by_ue["threshold order"] = ~(result.margin_low > result.margin_high)
        by_ue["offloaded load"] = within(load * scenario.events, result.capacity, _EVENT_SLACK)
        by_ue["reported load"] = np.isclose(load * scenario.events, result.offloaded)
        by_ue["reported TPR"] = np.isclose(tpr, result.tpr)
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
    """Rows of each UE's offloaded share and TPR. A UE without thresholds offloads nothing."""
    rates = np.zeros((2, len(plan.ue_names)))
    for ue, traces in enumerate(scenario.traces):
        if isinstance(traces, Traces) and plan.margin_low[ue] <= plan.margin_high[ue]:
            if traces._form == "margins":
                pair = decide(traces, plan.margin_low[ue], plan.margin_high[ue], margins=True)
            else:
                pair = decide(traces, plan.alpha_low[ue], plan.alpha_high[ue])
            rates[:, ue] = pair.critical.mean(), pair.critical[traces.labels == 1].mean()
    return rates


def verify(scenario: Scenario, result: Allocation) -> None:
    """Let no solution out that breaks a constraint."""
    if result.solved and (broken := violations(scenario, result)):
        raise RuntimeError(f"The solver's answer breaks: {'; '.join(broken)}. Please report this.")
