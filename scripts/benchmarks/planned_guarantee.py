"""How often a plan with `confidence` breaks its promise, on a population whose rates are known."""

import itertools
import logging

import harness
import numpy as np

from fredi_jax import Scenario, Traces, decide
from fredi_jax.solvers import Plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses

CONFIDENCE, METHODS = 0.9, ("fredi", "joint", "sum-utility")
UES, EVENTS, PERIOD, STEP = 3, 1000, 200, 0.02
POPULATION = 20_000


def population(prevalence: float) -> Traces:
    """Three exits, each surer than the last."""
    random = np.random.default_rng(0)
    labels = np.arange(POPULATION) < prevalence * POPULATION
    steps = random.normal(size=(POPULATION, 3)) + 0.6 * (2 * labels[:, None] - 1)
    return Traces.from_margins(steps.cumsum(1), labels)


def sample(everyone: Traces, order: int, random: np.random.Generator) -> Traces:
    """Independent events of both classes: shuffled (0), or sorted by class (1) or by score (2)."""
    events = random.integers(POPULATION, size=EVENTS)
    if not everyone.labels[events].any():
        return sample(everyone, order, random)
    keys = np.zeros(EVENTS), everyone.labels[events], everyone.margins[events, -1]
    return everyone.take(events[np.argsort(keys[order], kind="stable")])


def bursts(everyone: Traces, groups: int, random: np.random.Generator) -> Traces:
    """Independent events, each as a group of 3 to 30 copies."""
    events, sizes = random.integers(POPULATION, size=groups), random.integers(3, 31, groups)
    copies, group = np.repeat(events, sizes), np.repeat(range(groups), sizes)
    return Traces.from_margins(everyone.margins[copies], everyone.labels[copies], groups=group)


def true_rates(everyone: Traces, plan: Plan) -> np.ndarray:
    """Rows of each UE's load and TPR in the population."""
    rates = np.zeros((2, UES))
    for ue in np.flatnonzero(~np.isnan(plan.margin_low)):
        critical = decide(
            everyone, plan.margin_low[ue], plan.margin_high[ue], margins=True
        ).critical
        rates[:, ue] = critical.mean(), critical[everyone.labels == 1].mean()
    return rates


def study(prevalence: float, simultaneous: bool, draws: int, groups: int = 0) -> list[harness.Row]:
    """Capacity is short, so that the limit on the load binds."""
    everyone, random = population(prevalence), np.random.default_rng(1)
    network = Scenario(
        gain_db=np.full((UES, 1), -90),
        eavesdropper_gain_db=-120,
        server_bandwidth_hz=20e6,
        server_capacity=round(UES * PERIOD * max(0.8 * prevalence, 0.04)),
        max_capacity=PERIOD,
        events=PERIOD,
    )
    broken, tpr = np.zeros((2, len(METHODS), draws, UES))
    for draw in range(draws):
        traces = [
            bursts(everyone, groups, random) if groups else sample(everyone, draw % 3, random)
            for _ in range(UES)
        ]
        scenario = network.replace(traces=traces)
        curves = Responses.of(scenario, step=STEP, confidence=CONFIDENCE, simultaneous=simultaneous)
        for at, method in enumerate(METHODS):
            plan = plan_from(scenario, curves, method, solver="highs", gap=1e-4)
            load, tpr[at, draw] = true_rates(everyone, plan)
            broken[at, draw] = load * PERIOD > np.floor(plan.capacity + 1e-6)
    return [
        {
            "critical": prevalence,
            "groups": groups or None,
            "promise": "all at once" if simultaneous else "each alone",
            "method": method,
            "draws": draws,
            "a UE over": float(broken[at].mean()),
            "any UE over": float(broken[at].any(1).mean()),
            "true TPR": float(tpr[at].mean()),
        }
        for at, method in enumerate(METHODS)
    ]


def measure(quick: bool) -> list[harness.Row]:
    logging.getLogger("fredi_jax").setLevel(logging.ERROR)  # few critical events are the point
    cases, draws = itertools.product((0.5, 0.1, 0.01), (False, True)), 30 if quick else 1000
    rows = [row for case in cases for row in study(*case, draws)]
    return rows + study(0.5, False, draws // 10, groups=200)


if __name__ == "__main__":
    harness.main(measure)
