"""The guarantee where critical events are rare, and what it costs in time.

The bundled MobileNetV2 traces are the population of each class, so a pair's true rates are known.
Every draw is searched in one of three orders of its rows, and the first draws in all three.
"""

import logging
import time
from typing import Any

import harness
import numpy as np

import fredi_jax as fj

EVENTS, CONFIDENCE, IN_ALL_ORDERS = 1000, 0.95, 30
POOL = fj.Traces.load("mobilenet_v2")
# The share of critical events in the traces, the budgets, and further options.
CASES: list[tuple[float, tuple[float, ...], dict[str, Any]]] = [
    (0.5, (0.1, 0.5), {}),
    (0.1, (0.05, 0.1), {}),
    (0.01, (0.05, 0.1), {}),
    (0.1, (0.1,), {"max_fpr": 0.03, "min_saving": 0.5}),
    (0.5, (0.05,), {"prevalence": 0.02}),
    (0.5, (0.7,), {"min_tpr": 0.9, "objective": "saving"}),
    (0.1, (0.7,), {"min_tpr": 0.8, "objective": "load"}),
]


def orders(share: float, random: np.random.Generator) -> list[fj.Traces]:
    """Independent events of both classes: shuffled, sorted by class, and sorted by score."""
    odds = np.where(POOL.labels, share, 1 - share)
    events = random.choice(POOL.events, EVENTS, p=odds / odds.sum())
    if not POOL.labels[events].any():
        return orders(share, random)
    keys = np.zeros(EVENTS), POOL.labels[events], POOL.margins[events, -1]
    return [POOL.take(events[np.argsort(key, kind="stable")]) for key in keys]


def truth(point: fj.Point, share: float, budget: float, options: dict[str, Any]) -> list[float]:
    """Whether there is a pair, whether it breaks a limit, and its true TPR and saving."""
    if not point.found:
        return [0, 0, 0, 0]
    true = fj.evaluate(POOL, point, prevalence=options.get("prevalence", share))
    broken = true.load > budget or true.fpr > options.get("max_fpr", 1)
    broken |= true.tpr < options.get("min_tpr", 0) or true.saving < options.get("min_saving", 0)
    return [1, broken, true.tpr, true.saving]


def study(
    share: float, budgets: tuple[float, ...], options: dict[str, Any], draws: int
) -> list[harness.Row]:
    random, results, differing = np.random.default_rng(12), [], 0
    for draw in range(draws):
        samples = orders(share, random)
        samples = samples if draw < IN_ALL_ORDERS else [samples[draw % 3]]
        curves = [fj.frontier(sample, confidence=CONFIDENCE, **options) for sample in samples]
        differing += len({(x.margin_low.tobytes(), x.margin_high.tobytes()) for x in curves}) > 1
        results.append([truth(curves[0]._point(x * EVENTS), share, x, options) for x in budgets])
    return [
        {
            "critical": share,
            "options": ", ".join(f"{key}={value}" for key, value in options.items()),
            "budget": budget,
            "draws": draws,
            **dict(zip(("found", "broken", "true TPR", "true saving"), means, strict=True)),
            "changed by the order": differing,
        }
        for budget, means in zip(budgets, np.mean(results, 0).tolist(), strict=True)
    ]


def search_seconds(confidence: float | None) -> list[float]:
    """The first and the second search of 24 UEs with 300 to 1,500 events of their own."""
    random, times = np.random.default_rng(0), []
    ues = [POOL.take(random.integers(POOL.events, size=n)) for n in random.integers(300, 1500, 24)]
    for _ in range(2):
        start = time.perf_counter()
        fj.frontier(ues, confidence=confidence)
        times.append(time.perf_counter() - start)
    return times


def cost() -> list[harness.Row]:
    plain, guarded = (harness.in_new_process(search_seconds, x)[0] for x in (None, CONFIDENCE))
    return [
        {"24 UEs": name, "plain s": ours, "guarded s": theirs, "ratio": theirs / ours}
        for name, ours, theirs in zip(("with compilation", "warm"), plain, guarded, strict=True)
    ]


def measure(quick: bool) -> list[harness.Row]:
    logging.getLogger("fredi_jax").setLevel(logging.ERROR)  # few critical events are the point
    return cost() + [row for case in CASES for row in study(*case, 30 if quick else 1000)]


if __name__ == "__main__":
    harness.main(measure)
