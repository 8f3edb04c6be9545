"""The threshold search against the plain vmap, and its time and memory as inputs grow."""

import harness
import numpy as np
from harness import Row
from scipy.special import expit

import fredi_jax as fj

Inputs = tuple[np.ndarray, np.ndarray, np.ndarray]


def inputs(ues: int, events: int) -> Inputs:
    """Scores, labels and MACs: events drawn from the bundled MobileNetV2 traces.

    A little noise makes repeated events distinct, so that the search gains nothing from repeats.
    """
    pool, random = fj.Traces.load("mobilenet_v2"), np.random.default_rng(0)
    picked = random.integers(pool.events, size=(ues, events))
    scores = pool.margins[picked]
    scores += 0.01 * random.standard_normal(scores.shape, np.float32)
    return expit(scores, out=scores), pool.labels[picked], pool.macs


def search(
    given: Inputs, ues: int, engine: str = "auto", step: float | None = 0.0025
) -> fj.Frontier:
    scores, labels, macs = given
    return fj.frontier(fj.Traces.from_scores(scores[:ues], labels[:ues], macs), step, engine=engine)


def against_vmap(ues: int, events: int, vmap_ues: int) -> Row:
    """The plain vmap does the same work for each UE, so it may be timed on some and scaled."""
    given = inputs(ues, events)
    first = harness.seconds(lambda: search(given, ues), repeats=1, warm_up=False)
    ours = harness.seconds(lambda: search(given, ues), repeats=7 if events <= 100 else 3)
    reference, fast = search(given, vmap_ues, "vmap"), search(given, vmap_ues)
    for name in ("tp", "fp", "saving", "alpha_low", "alpha_high"):
        np.testing.assert_array_equal(getattr(fast, name), getattr(reference, name))
    vmap = harness.seconds(lambda: search(given, vmap_ues, "vmap"), repeats=1, warm_up=False)
    vmap *= ues / vmap_ues
    return {
        "case": f"{ues:,} UEs × {events:,} events",
        "frontier s": ours,
        "with compilation s": first,
        "vmap s": vmap,
        "UEs vmap was timed on": vmap_ues,
        "times as fast": vmap / ours,
    }


def timed(ues: int, events: int, step: float | None) -> float:
    given = inputs(ues, events)
    return harness.seconds(lambda: search(given, ues, step=step), repeats=3)


def growth(ues: int, events: int, step: float | None = 0.0025) -> Row:
    seconds, peak = harness.in_new_process(timed, ues, events, step)
    kind = "exact" if step is None else "grid"
    return {"case": f"{kind}, {ues:,} UEs × {events:,} events", "s": seconds, "peak MiB": peak}


def measure(quick: bool) -> list[Row]:
    if quick:
        return [against_vmap(1000, 100, 16), against_vmap(100, 2000, 1), growth(1, 2000, None)]
    return [
        against_vmap(1000, 100, 128),
        against_vmap(1000, 2000, 16),
        *(growth(ues, 100) for ues in (1000, 10_000)),
        *(growth(1, events) for events in (100_000, 1_000_000)),
        growth(1, 2000, None),
    ]


if __name__ == "__main__":
    harness.main(measure)
